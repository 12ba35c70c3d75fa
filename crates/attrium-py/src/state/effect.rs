//! The data of an effect.

use attrium_graph::NodeId;
use pyo3::prelude::*;

use crate::ffi::GilCell;

/// What `effect` returns. Dropping it does not cancel it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Effect {
    /// Effects run in the order of these numbers.
    pub serial: u64,
    /// `None` once it is cancelled.
    pub live: GilCell<Option<LiveEffect>>,
}

/// What an effect holds until it is cancelled.
pub struct LiveEffect {
    pub node: NodeId,
    pub function: Py<PyAny>,
    pub scheduler: Option<Py<PyAny>>,
    /// What the latest run returned.
    pub cleanup: Option<Py<PyAny>>,
}
