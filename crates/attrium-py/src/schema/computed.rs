//! The declaration of a computed value.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::path_trie::PathTrie;
use crate::support::errors::DefinitionError;

/// What `@computed` makes of a method. Each object keeps its result in a `Cache` of its own.
#[pyclass(frozen, generic, module = "attrium._core")]
pub struct Computed {
    /// The key of its caches. The name would not do, since an override shares it.
    pub serial: u64,
    #[pyo3(get, name = "__wrapped__")]
    pub method: Py<PyAny>,
    pub setter: Option<Py<PyAny>>,
    /// The paths as they were given.
    #[pyo3(get)]
    pub depends_on: Option<Py<PyTuple>>,
    pub tracking: Tracking,
    pub name: OnceLock<Py<PyString>>,
    /// Where it was among the caches of the last object that was asked.
    pub cache_hint: AtomicUsize,
}

/// How a computed value learns what it depends on.
#[derive(Clone)]
pub enum Tracking {
    /// What its latest run read, and each field of its own object.
    ReadsAndOwnFields,
    /// What its latest run read.
    Reads,
    /// `depends_on`.
    Paths(Arc<PathTrie>),
}

impl Computed {
    /// Whether it is `depends_on=()`, which is kept until it is deleted.
    pub fn is_constant(&self) -> bool {
        matches!(&self.tracking, Tracking::Paths(trie) if trie.is_empty())
    }

    pub fn name<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyString>> {
        self.name.get().map(|name| name.bind(py)).ok_or_else(|| {
            DefinitionError::new_err(
                "this computed value has no name: declare it in a class body, or call its __set_name__(cls, name)",
            )
        })
    }
}
