//! The one dependency graph, and what its nodes stand for.
//!
//! Values stay with their objects, where the collector sees them. A node refers to its object weakly, so an edge keeps
//! neither end alive. Only an effect is owned by its node, since it lives until it is cancelled.

use attrium_graph::{Graph, NodeId, Role};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyWeakrefReference};

use super::effect::Effect;
use super::observer::Link;
use crate::ffi::{GilCell, object};

pub static GRAPH: GilCell<Graph<Payload>> = GilCell::new(Graph::new());

/// The way from a node back to what it stands for.
pub enum Payload {
    /// A flag of a history.
    Source,
    /// One field of an object or, with no name, all of them. The rest is for `explain`.
    Field {
        serial: u64,
        class: Py<PyString>,
        name: Option<Py<PyString>>,
    },
    /// A computed value of one object. `owner` is `None` where the object takes no weak references.
    Cache {
        owner: Option<Py<PyWeakrefReference>>,
        /// Among the caches of the object's state.
        index: usize,
        name: Py<PyString>,
        is_manual: bool,
    },
    /// A deep invariant of one object.
    Invariant {
        owner: Py<PyWeakrefReference>,
    },
    Effect(Py<Effect>),
    Link(Box<Link>),
}

pub fn new_source(py: Python<'_>) -> NodeId {
    GRAPH.with(py, |graph| graph.add(Role::Source, Payload::Source))
}

pub fn release_all(py: Python<'_>, nodes: impl IntoIterator<Item = NodeId>) {
    for node in nodes {
        GRAPH.with(py, |graph| graph.release(node));
    }
}

/// The object of a cache's or an invariant's node, while it lives.
pub fn owner_of(py: Python<'_>, node: NodeId) -> Option<Bound<'_, PyAny>> {
    GRAPH.peek(py, |graph| match graph.payload(node)? {
        Payload::Cache { owner: Some(owner), .. } | Payload::Invariant { owner } => object::referent(owner.bind(py)),
        _ => None,
    })
}

/// Runs `action` on a link that has not been removed. See [`GilCell`] for what it must not do.
#[inline]
pub fn with_link<R>(py: Python<'_>, node: NodeId, action: impl FnOnce(&mut Link) -> R) -> Option<R> {
    GRAPH.with(py, |graph| match graph.payload_mut(node)? {
        Payload::Link(link) => Some(action(link)),
        _ => None,
    })
}

#[inline]
pub fn link_in(graph: &Graph<Payload>, node: NodeId) -> Option<&Link> {
    if let Payload::Link(link) = graph.payload(node)? { Some(link) } else { None }
}

/// How many nodes the dependency graph has. The tests look for leaks with it.
#[pyfunction]
pub fn node_count(py: Python<'_>) -> usize {
    GRAPH.with(py, |graph| graph.node_count())
}
