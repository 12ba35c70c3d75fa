//! What an object remembers of its computed values.

use attrium_graph::{NodeId, Version};
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use super::object_state::State;
use crate::ffi::Current;
use crate::schema::Computed;

/// One computed value of one object.
pub struct Cache {
    pub node: NodeId,
    pub computed: Py<Computed>,
    /// The latest result, kept while it is stale too, to be compared with the next. `None` after an error, and for a
    /// result that came from a store.
    pub value: Option<Py<PyAny>>,
    /// The result from before the open transactions, in case the value returns to it before they end.
    pub committed: Option<(Py<PyAny>, Version)>,
    /// When it was last saved for a rollback.
    pub saved_at: u64,
    pub running_in: Option<Current>,
}

impl Cache {
    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.computed)?;
        visit.call(&self.value)?;
        visit.call(self.committed.as_ref().map(|(value, _)| value))
    }
}

/// A computed value or a deep invariant as it was before it ran inside a transaction.
pub struct SavedRun {
    pub at: u64,
    pub node: NodeId,
    /// The copy of its edges.
    pub saved: NodeId,
    /// `None` for an invariant.
    pub cache: Option<SavedCache>,
}

/// The part of a [`SavedRun`] that a computed value has and an invariant lacks.
pub struct SavedCache {
    pub state: Py<State>,
    pub computed: u64,
    pub value: Option<Py<PyAny>>,
    /// The cache's `saved_at` before this.
    pub earlier: u64,
}
