//! An observer, and the links by which its paths reach other objects.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyWeakrefReference};
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::node;
use crate::ffi::{GilCell, object};
use crate::schema::PathTrie;
use crate::support::clock::tick;

/// The part of an observer that links and notifications share. It holds nothing that could form a cycle.
pub struct Subscriber {
    pub serial: u64,
    root: Py<PyWeakrefReference>,
    root_address: usize,
    /// The `History` that it records for, in place of calling anything.
    pub history: Option<Py<PyWeakrefReference>>,
    /// `None` once it is cancelled.
    pub links: GilCell<Option<FxHashMap<LinkKey, NodeId>>>,
    /// How many of its [`Departure`]s wait in locks.
    pub departures: AtomicUsize,
}

/// The address of a trie, and the serial number of the state of an object that it applies to.
pub type LinkKey = (usize, u64);

impl Subscriber {
    pub fn new(root: &Bound<'_, PyAny>, history: Option<Py<PyWeakrefReference>>) -> PyResult<Arc<Self>> {
        let (weak, links) = (super::weak_reference(root)?.unbind(), GilCell::new(Some(FxHashMap::default())));
        let (root_address, departures) = (object::address(root), AtomicUsize::new(0));
        Ok(Arc::new(Self { serial: tick(), root: weak, root_address, history, links, departures }))
    }

    /// Whether some of its links may be on objects that its paths no longer reach.
    #[inline]
    pub fn has_departures(&self) -> bool {
        self.departures.load(Relaxed) != 0
    }

    /// The observed object, while it lives.
    pub fn root<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        object::referent(self.root.bind(py))
    }

    #[inline]
    pub fn starts_at(&self, obj: &Bound<'_, PyAny>) -> bool {
        object::address(obj) == self.root_address
    }

    /// The root, for a write to `obj`. The collector clears weak references before it runs `__del__`, which may still write.
    #[inline]
    pub fn root_from<'py>(&self, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        if self.starts_at(obj) { Some(obj.clone()) } else { self.root(obj.py()) }
    }

    /// Takes all its links out of the graph.
    pub fn cancel(&self, py: Python<'_>) {
        node::release_all(py, self.links.take(py).into_iter().flat_map(FxHashMap::into_values));
    }
}

/// The part of an observer that the observed object owns.
pub struct Observer {
    pub subscriber: Arc<Subscriber>,
    pub callback: Callback,
    pub scheduler: Option<Py<PyAny>>,
    /// For an `async def`, the loop that was running when it was subscribed.
    pub event_loop: Option<Py<PyAny>>,
    /// By the node of each computed value on its paths: the result that it last heard of, and that node's time of mutation.
    pub reported: FxHashMap<NodeId, (Py<PyAny>, u64)>,
}

pub enum Callback {
    Function(Py<PyAny>),
    /// A bound method, taken apart so that its object can die.
    Bound {
        function: Py<PyAny>,
        receiver: Py<PyWeakrefReference>,
    },
    /// An `@on_change` method of the observed object.
    Handler(Py<PyString>),
    /// See [`Subscriber::history`].
    History,
}

impl Observer {
    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        if let Callback::Function(function) | Callback::Bound { function, .. } = &self.callback {
            visit.call(function)?;
        }
        visit.call(&self.scheduler)?;
        visit.call(&self.event_loop)?;
        self.reported.values().try_for_each(|(value, _)| visit.call(value))
    }
}

/// One object that an observer's paths reach, with what is left of the paths there. It listens to those names.
pub struct Link {
    pub subscriber: Arc<Subscriber>,
    pub trie: Arc<PathTrie>,
    pub key: LinkKey,
    pub obj: Py<PyWeakrefReference>,
    /// Whether it is where the paths start.
    pub is_root: bool,
    pub parents: LinkCounts,
    /// For each name that the paths go on through, the links of the objects in its value.
    pub children: SmallVec<[(Py<PyString>, LinkCounts); 1]>,
    /// Where in its parent's container the object was last seen, to start a search from.
    pub position: usize,
    pub made_at: u64,
}

/// Links that are no longer children of `parent`, and have yet to lose it as their parent that many times.
pub struct Departure {
    pub subscriber: Arc<Subscriber>,
    pub parent: NodeId,
    pub children: Vec<(NodeId, usize)>,
}

/// Links, each with the number of references that it stands for. Most objects have one parent, which needs no table.
#[derive(Default)]
pub struct LinkCounts {
    first: Option<(NodeId, usize)>,
    others: FxHashMap<NodeId, usize>,
}

impl LinkCounts {
    pub fn add(&mut self, link: NodeId) {
        match &mut self.first {
            Some((first, count)) if *first == link => *count += 1,
            None if !self.others.contains_key(&link) => self.first = Some((link, 1)),
            _ => *self.others.entry(link).or_default() += 1,
        }
    }

    /// `false` if the link is not among them.
    pub fn remove(&mut self, link: NodeId, times: usize) -> bool {
        let count = match &mut self.first {
            Some((first, count)) if *first == link => Some(count),
            _ => self.others.get_mut(&link),
        };
        let Some(count) = count else { return false };
        *count = count.saturating_sub(times);
        if *count == 0 && self.first.take_if(|(first, _)| *first == link).is_none() {
            self.others.remove(&link);
        }
        true
    }

    pub fn contains(&self, link: NodeId) -> bool {
        self.first.is_some_and(|(first, _)| first == link) || self.others.contains_key(&link)
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_none() && self.others.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (NodeId, usize)> {
        self.first.into_iter().chain(self.others.iter().map(|(link, count)| (*link, *count)))
    }
}
