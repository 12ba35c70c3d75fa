//! Tells a fast path who would hear of a write. Everything here follows the rules of one.

use std::sync::Arc;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::state::{GRAPH, State, Subscriber, node};

/// Who has to be told of a write to one field.
pub enum Audience {
    Nobody,
    /// One observer, through this link.
    One(Arc<Subscriber>, NodeId),
}

/// `None` where it takes the general write: a transaction has the object, or something would go stale.
#[inline]
pub fn audience(state: &State, name: &Bound<'_, PyString>) -> Option<Audience> {
    let py = name.py();
    let nodes = state.peek(py, |state| state.lock.is_none().then(|| state.written_nodes(name)))?;
    GRAPH.peek(py, |graph| {
        let mut loud = nodes.into_iter().flatten().filter(|node| !graph.is_quiet(*node));
        let (Some(node), second) = (loud.next(), loud.next()) else { return Some(Audience::Nobody) };
        let mut readers = graph.readers(node);
        let link = (second.is_none() && readers.len() == 1).then(|| readers.next())??;
        Some(Audience::One(node::link_in(graph, link)?.subscriber.clone(), link))
    })
}

#[inline]
pub fn is_unheard(state: &State, name: &Bound<'_, PyString>) -> bool {
    matches!(audience(state, name), Some(Audience::Nobody))
}

/// Whether any observer or history listens to the field, and so needs its old value.
pub fn has_listener(state: &State, name: &Bound<'_, PyString>) -> bool {
    let py = name.py();
    let nodes = state.with(py, |state| state.written_nodes(name));
    GRAPH.with(py, |graph| {
        nodes.into_iter().flatten().flat_map(|node| graph.readers(node)).any(|it| node::link_in(graph, it).is_some())
    })
}

/// Whether a history records the object's changes.
pub fn is_in_history(state: &State, py: Python<'_>) -> bool {
    let nodes: Vec<_> = state.with(py, |state| state.readable_nodes().collect());
    GRAPH.with(py, |graph| {
        let mut links = nodes.iter().flat_map(|node| graph.readers(*node)).filter_map(|it| node::link_in(graph, it));
        links.any(|link| link.subscriber.history.is_some())
    })
}
