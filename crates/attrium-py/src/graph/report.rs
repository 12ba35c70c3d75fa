//! Turns a notification into the `Change` that its observer gets, unless it turns out that nothing changed.

use std::sync::Arc;

use attrium_graph::NodeId;
use pyo3::exceptions::{PyAttributeError, PyException};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::change::{self, Path};
use super::equality::{self, Echo};
use super::record::Run;
use super::{links, locate, observe};
use crate::containers::{Edit, children, rewind};
use crate::ffi::container::Checked;
use crate::ffi::{Current, object};
use crate::schema::Storage;
use crate::state::{
    FieldNotification, GRAPH, Link, ModelRef, Notification, Notifications, Payload, State, Subscriber, node,
};
use crate::support::missing::{missing, or_missing};

type Any<'py> = Bound<'py, PyAny>;

/// A call that is ready to be made.
pub struct Report<'py> {
    pub subscriber: Arc<Subscriber>,
    pub root: Any<'py>,
    pub change: Any<'py>,
}

pub fn prepare(
    py: Python<'_>,
    current: Current,
    notification: Notification,
    echo: Echo,
) -> PyResult<Option<Report<'_>>> {
    let (root, own) = match &notification {
        Notification::Field(it) => (it.subscriber.root_from(it.obj.bind(py)), None),
        Notification::Computed { subscriber, node, .. } => (subscriber.root(py), node::owner_of(py, *node)),
        Notification::Effect { .. } => return Ok(None),
    };
    let Some(root) = root else { return Ok(None) };
    // The observers of an object in a transaction hear nothing until it ends, and its computed values are not final.
    let locked =
        [Some(&root), own.as_ref()].into_iter().flatten().filter_map(State::of).find(|it| it.get().is_locked(py));
    let left_behind = || match &notification {
        Notification::Field(it) if locate::is_away(py, &it.subscriber, it.link) => locate::locked_ancestor(py, it.link),
        _ => None,
    };
    if let Some(locked) = locked.or_else(left_behind) {
        locked.get().defer(py, notification);
        return Ok(None);
    }
    let (subscriber, change) = match notification {
        Notification::Field(it) => (it.subscriber.clone(), of_field(py, it, echo)?),
        Notification::Computed { subscriber, node, is_silent } => {
            let change = of_computed(current, &subscriber, &root, node, is_silent)?;
            (subscriber, change)
        }
        Notification::Effect { .. } => return Ok(None),
    };
    Ok(change.map(|change| Report { subscriber, root, change }))
}

#[inline]
fn of_field(py: Python<'_>, it: FieldNotification, echo: Echo) -> PyResult<Option<Any<'_>>> {
    if it.is_away && node::with_link(py, it.link, |_| ()).is_none() {
        return Ok(None);
    }
    let bind = |value: Option<Py<PyAny>>| or_missing(py, value.map(|value| value.into_bound(py)));
    let (obj, name, old, new) = (it.obj.into_bound(py), it.name.into_bound(py), bind(it.old)?, bind(it.new)?);
    let (old, edits) = if it.is_mutated && old.is(&new) {
        (old, Some(PyTuple::new(py, replayable(py, &it.edits))?))
    } else {
        let old = if it.edits.is_empty() { old } else { rewind::rewound(old, &it.edits)? };
        if equality::is_same(&old, &new, echo)? {
            return Ok(None);
        }
        (old, None)
    };
    let path = match it.earlier_path {
        _ if it.subscriber.starts_at(&obj) => Path::Own,
        Some(earlier) if node::with_link(py, it.link, |_| ()).is_none() => Path::Known(earlier.into_bound(py)),
        _ => Path::Through(it.link),
    };
    change::make(obj, name, [old, new], edits, path).map(Some)
}

/// Leaves out the edits of a container that an earlier edit brought in, since that one's `added` shows their result.
fn replayable<'a>(py: Python<'_>, edits: &'a [Py<Edit>]) -> Vec<&'a Py<Edit>> {
    if edits.iter().all(|edit| edit.get().container.is(&edits[0].get().container)) {
        return edits.iter().collect();
    }
    // Whether each container that has come or gone was there from the start.
    let mut is_original = FxHashMap::default();
    let mut is_needed = |edit: &Edit| {
        let is_needed = *is_original.entry(edit.container.as_ptr().addr()).or_insert(true);
        for (items, was_there) in [(&edit.removed, is_needed), (&edit.added, false)] {
            let mut waiting: Vec<_> = items.iter().map(|item| item.bind(py).clone()).collect();
            while let Some(item) = waiting.pop() {
                let is_container = Checked::of(&item).is_some() || item.is_instance_of::<PyTuple>();
                if is_container && !is_original.contains_key(&object::address(&item)) {
                    is_original.insert(object::address(&item), was_there);
                    waiting.extend(children(&item).into_iter().map(|(_, child)| child));
                }
            }
        }
        is_needed
    };
    edits.iter().filter(|edit| is_needed(edit.get())).collect()
}

/// The object and the name of a cache's node.
pub fn computed_at(py: Python<'_>, node: NodeId) -> Option<(Any<'_>, Bound<'_, PyString>)> {
    let name = GRAPH.peek(py, |graph| match graph.payload(node)? {
        Payload::Cache { name, .. } => Some(name.bind(py).clone()),
        _ => None,
    });
    node::owner_of(py, node).zip(name)
}

/// Reads the computed value, and takes the observer's paths on through the result.
pub fn of_computed<'py>(
    current: Current,
    subscriber: &Subscriber,
    root: &Any<'py>,
    node: NodeId,
    is_silent: bool,
) -> PyResult<Option<Any<'py>>> {
    let py = root.py();
    let Some((obj, name)) = computed_at(py, node) else { return Ok(None) };
    let listeners: SmallVec<[_; 1]> = GRAPH.with(py, |graph| {
        let own = |id| node::link_in(graph, id).filter(|link| link.subscriber.serial == subscriber.serial);
        let goes_on = |link: &Link| link.trie.step(&name).is_some_and(|step| step.next.is_some());
        // The subscriber's own links are the shorter list where very many observe one value.
        let of_subscriber = subscriber.links.with(py, |links| {
            let few = links.as_ref().filter(|links| links.len() < graph.readers(node).len())?;
            Some(
                few.values()
                    .copied()
                    .filter(|id| graph.sources(*id).any(|it| it == node))
                    .collect::<SmallVec<[_; 1]>>(),
            )
        });
        let candidates = of_subscriber.unwrap_or_else(|| graph.readers(node).collect());
        candidates.into_iter().filter_map(|id| Some((id, goes_on(own(id)?)))).collect()
    });
    let Some(&(link, _)) = listeners.first() else { return Ok(None) };
    let is_first =
        is_silent || observe::with_observer(subscriber, root, |it| it.reported.contains_key(&node)) != Some(true);
    let new = match Run::enter(py, current, None).and_then(|_run| obj.getattr(&name)) {
        Err(error) if (is_first && error.is_instance_of::<PyException>(py)) || unset_field_of(py, &error).is_some() => {
            missing(py)?
        }
        result => result.inspect_err(|_| GRAPH.with(py, |graph| graph.rearm(node)))?,
    };
    let mutated_at = GRAPH.with(py, |graph| graph.mutated_at(node));
    let old =
        observe::with_observer(subscriber, root, |it| it.reported.insert(node, (new.clone().unbind(), mutated_at)));
    let mut further = Notifications::new();
    for (link, _) in listeners.iter().filter(|(_, goes_on)| *goes_on) {
        links::relink_result(*link, &name, &new, &mut further)?;
    }
    read_first_results(current, root, further)?;
    let Some((old, earlier)) = old.flatten().filter(|_| !is_first) else { return Ok(None) };
    let old = old.into_bound(py);
    let is_mutated = earlier != mutated_at
        && old.is(&new)
        && !equality::is_atom(&new)
        && !object::claims_hash(&new)
        && ModelRef::of(&new)?.is_none();
    if !is_mutated && equality::is_same(&old, &new, Echo::Ignore)? {
        return Ok(None);
    }
    let path = if subscriber.starts_at(&obj) { Path::Own } else { Path::Through(link) };
    change::make(obj, name, [old, new], is_mutated.then(|| PyTuple::empty(py)), path).map(Some)
}

/// Reads the computed values that an observer has just begun to listen to.
pub fn read_first_results(current: Current, root: &Any<'_>, notifications: Notifications) -> PyResult<()> {
    for notification in notifications {
        if let Notification::Computed { subscriber, node, .. } = notification {
            // A known value is read again for a new link's sake, but what it last reported has to stand.
            let known = observe::with_observer(&subscriber, root, |it| it.reported.remove(&node)).flatten();
            let outcome = of_computed(current, &subscriber, root, node, true);
            if let Some(known) = known {
                observe::with_observer(&subscriber, root, |it| it.reported.insert(node, known));
            }
            outcome?;
        }
    }
    Ok(())
}

/// The object and the field, if the error says only that a field has no value.
pub fn unset_field_of<'py>(py: Python<'py>, error: &PyErr) -> Option<(Any<'py>, Bound<'py, PyString>)> {
    error.is_instance_of::<PyAttributeError>(py).then_some(())?;
    let model = ModelRef::of(&error.value(py).getattr("obj").ok()?).ok()??;
    let info = model.schema().find(error.value(py).getattr("name").ok()?.cast().ok()?)?;
    let is_unset = info.storage == Storage::Store || model.held(info).ok()?.is_none();
    is_unset.then(|| (model.obj().clone(), info.name.bind(py).clone()))
}
