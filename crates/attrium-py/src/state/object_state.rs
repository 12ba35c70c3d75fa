//! The bookkeeping of one object, allocated when something first needs it.

use std::sync::atomic::Ordering::Relaxed;

use attrium_graph::NodeId;
use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::FxBuildHasher;

use super::busy::Busy;
use super::cache::Cache;
use super::field_nodes::FieldNodes;
use super::lock::Lock;
use super::node;
use super::notification::Notification;
use super::observer::Observer;
use super::record_readers::Listing;
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{GilCell, in_destructor, object};
use crate::schema::Computed;
use crate::support::clock::tick;

/// A model keeps it in its header. For other objects, see `housing.rs`.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct State {
    /// Names the object even after it has died, which its address would not.
    pub serial: u64,
    /// The address of its managed object, or zero for a model. A copied `__dict__` brings along a state that is not its own.
    pub(super) owner: usize,
    class_name: Py<PyString>,
    inner: GilCell<StateData>,
}

/// The contents of a [`State`].
#[derive(Default)]
pub struct StateData {
    /// For a managed object whose fields do not imply it.
    pub(super) phase: Option<Phase>,
    /// The value of the slot that this state sits in.
    pub(super) displaced: Option<Py<PyAny>>,
    pub lock: Option<Lock>,
    pub field_nodes: FieldNodes,
    /// The node that changes with each field.
    pub any_node: Option<NodeId>,
    /// By the serial number of the computed value.
    pub caches: IndexMap<u64, Cache, FxBuildHasher>,
    pub deep_invariants: Vec<(Py<PyString>, NodeId)>,
    /// The observers whose paths start here, by the serial number of their subscriber.
    pub observers: IndexMap<u64, Observer, FxBuildHasher>,
    /// Each write to a stored field that a batch or a constructor has yet to send, oldest first, with its time.
    unsent: Vec<(Py<PyString>, Py<PyAny>, u64)>,
    /// While it is among the writers in `store/pending.rs`.
    pub record_hash: Option<isize>,
    pub(super) listings: Vec<Listing>,
    own_store: Option<Py<PyAny>>,
    /// Present while a managed object is not idle.
    busy: Option<Busy>,
}

/// The nodes that a write to one field changes: the field's own, and the one for any field.
pub type WrittenNodes = [Option<NodeId>; 2];

impl StateData {
    #[inline]
    pub fn has_sources(&self) -> bool {
        !self.field_nodes.is_empty() || self.any_node.is_some()
    }

    #[inline]
    fn is_idle(&self) -> bool {
        self.lock.is_none() && !self.has_sources()
    }

    pub(super) fn is_blank(&self) -> bool {
        self.is_idle()
            && self.phase.is_none()
            && self.caches.is_empty()
            && self.deep_invariants.is_empty()
            && self.observers.is_empty()
            && self.unsent.is_empty()
            && self.own_store.is_none()
    }

    #[inline]
    pub fn written_nodes(&self, name: &Bound<'_, PyString>) -> WrittenNodes {
        [self.field_nodes.get(object::address(name)), self.any_node]
    }

    /// Instances of one class tend to fill their caches in one order, so the last index is tried first.
    #[inline]
    pub fn cache_index(&self, computed: &Computed) -> Option<usize> {
        let hint = computed.cache_hint.load(Relaxed);
        if self.caches.get_index(hint).is_some_and(|(serial, _)| *serial == computed.serial) {
            return Some(hint);
        }
        self.find_cache(computed)
    }

    #[inline(never)]
    fn find_cache(&self, computed: &Computed) -> Option<usize> {
        self.caches.get_index_of(&computed.serial).inspect(|index| computed.cache_hint.store(*index, Relaxed))
    }

    /// Each node that others can depend on.
    pub fn readable_nodes(&self) -> impl Iterator<Item = NodeId> {
        self.field_nodes.values().chain(self.any_node).chain(self.caches.values().map(|cache| cache.node))
    }
}

impl Drop for StateData {
    fn drop(&mut self) {
        if self.has_sources()
            || !self.caches.is_empty()
            || !self.deep_invariants.is_empty()
            || !self.observers.is_empty()
            || !self.listings.is_empty()
        {
            in_destructor(|py| {
                self.listings.iter().for_each(|listing| listing.remove(py));
                self.observers.values().for_each(|observer| observer.subscriber.cancel(py));
                node::release_all(py, self.readable_nodes().chain(self.deep_invariants.iter().map(|(_, node)| *node)));
            });
        }
    }
}

impl State {
    #[inline]
    pub fn of<'py>(obj: &Bound<'py, PyAny>) -> Option<Bound<'py, Self>> {
        match Instance::of(obj) {
            Some(instance) => instance.state(),
            None => Self::housed_in(obj),
        }
    }

    #[inline]
    pub fn ensure<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Self>> {
        Self::of(obj).map_or_else(|| Self::create(obj), Ok)
    }

    fn create<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Self>> {
        let owner = if Instance::of(obj).is_some() {
            0
        } else {
            super::housing::require_watchable(obj).map(|()| object::address(obj))?
        };
        let made = Bound::new(
            obj.py(),
            Self { serial: tick(), owner, class_name: obj.get_type().name()?.unbind(), inner: GilCell::default() },
        )?;
        // Allocating can run the collector, and with it code that got here first.
        if let Some(state) = Self::of(obj) {
            return Ok(state);
        }
        match Instance::of(obj) {
            Some(instance) => instance.offer_state(made.clone()),
            None => Self::move_in(&made, obj)?,
        }
        Ok(made)
    }

    /// See [`GilCell`] for what `action` must not do.
    #[inline]
    pub fn with<R>(&self, py: Python<'_>, action: impl FnOnce(&mut StateData) -> R) -> R {
        self.inner.with(py, |inner| {
            let result = action(inner);
            if self.owner != 0 && inner.is_idle() == inner.busy.is_some() {
                inner.busy = inner.busy.is_none().then(|| Busy::new(self.owner));
            }
            result
        })
    }

    /// Whether a managed object is idle or has no state, where that can be told without finding the state.
    #[inline]
    pub fn is_surely_idle(managed: &Bound<'_, PyAny>) -> bool {
        !Busy::is_possible(object::address(managed))
    }

    /// A look that cannot panic, and so suits a fast path.
    #[inline]
    pub fn peek<R>(&self, py: Python<'_>, look: impl FnOnce(&StateData) -> Option<R>) -> Option<R> {
        self.inner.peek(py, look)
    }

    /// Whether no transaction has the object, and nothing has ever depended on its fields.
    #[inline]
    pub fn is_idle(&self, py: Python<'_>) -> bool {
        self.peek(py, |inner| inner.is_idle().then_some(())).is_some()
    }

    #[inline]
    pub fn is_locked(&self, py: Python<'_>) -> bool {
        self.peek(py, |inner| inner.lock.as_ref().map(drop)).is_some()
    }

    /// Keeps a notification until the object, which is locked, is free again.
    pub fn defer(&self, py: Python<'_>, notification: Notification) {
        self.with(py, |inner| {
            inner.lock.as_mut().map(|lock| lock.deferred.get_or_insert_default().notifications.push(notification))
        });
    }

    /// `name` is interned.
    #[inline]
    pub fn field_node(&self, name: &Bound<'_, PyString>) -> NodeId {
        let (py, key) = (name.py(), object::address(name));
        self.peek(py, |inner| inner.field_nodes.get(key))
            .unwrap_or_else(|| self.with(py, |inner| inner.field_nodes.insert(key, self.new_node(py, Some(name)))))
    }

    #[inline]
    pub fn any_node(&self, py: Python<'_>) -> NodeId {
        self.with(py, |inner| *inner.any_node.get_or_insert_with(|| self.new_node(py, None)))
    }

    fn new_node(&self, py: Python<'_>, name: Option<&Bound<'_, PyString>>) -> NodeId {
        let payload = node::Payload::Field {
            serial: self.serial,
            class: self.class_name.clone_ref(py),
            name: name.map(|it| it.clone().unbind()),
        };
        node::GRAPH.with(py, |graph| graph.add(attrium_graph::Role::Source, payload))
    }

    pub fn unsent<'py>(&self, name: &Bound<'py, PyString>) -> Option<(u64, Bound<'py, PyAny>)> {
        let py = name.py();
        self.with(py, |inner| {
            inner.unsent.iter().rfind(|(own, ..)| own.is(name)).map(|(_, value, at)| (*at, value.bind(py).clone()))
        })
    }

    /// Adds a write, or with `None` takes the last one back. Returns what was unsent before.
    pub fn swap_unsent<'py>(
        &self,
        name: &Bound<'py, PyString>,
        value: Option<Bound<'py, PyAny>>,
    ) -> Option<Bound<'py, PyAny>> {
        let old = self.unsent(name).map(|(_, old)| old);
        self.with(name.py(), |inner| match value {
            Some(value) => inner.unsent.push((name.clone().unbind(), value.unbind(), tick())),
            None => drop(inner.unsent.iter().rposition(|(own, ..)| own.is(name)).map(|at| inner.unsent.remove(at))),
        });
        old
    }

    pub fn take_unsent(&self, py: Python<'_>) -> Vec<(Py<PyString>, Py<PyAny>, u64)> {
        self.with(py, |inner| std::mem::take(&mut inner.unsent))
    }

    pub fn own_store<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        self.with(py, |inner| inner.own_store.as_ref().map(|store| store.bind(py).clone()))
    }

    pub fn set_own_store(&self, store: &Bound<'_, PyAny>) {
        self.with(store.py(), |inner| inner.own_store.replace(store.clone().unbind()));
    }
}

#[pymethods]
impl State {
    /// Travels as `None`, for classes that pickle their whole `__dict__`.
    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.py().None().bind(this.py()).get_type(), ()).into_pyobject(this.py())
    }

    /// The lock is left out, so that an open transaction keeps its objects alive.
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.inner.traverse(visit, |inner| {
            inner.caches.values().try_for_each(|cache| cache.traverse(visit))?;
            inner.observers.values().try_for_each(|observer| observer.traverse(visit))?;
            inner.unsent.iter().try_for_each(|(_, value, _)| visit.call(value))?;
            visit.call(&inner.displaced)?;
            visit.call(&inner.own_store)
        })
    }

    fn __clear__(this: &Bound<'_, Self>) {
        this.get().inner.take(this.py());
    }
}
