//! The declaration of a computed value.

use std::sync::{Arc, OnceLock};

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::path_trie::PathTrie;
use crate::support::errors::DefinitionError;

#[pyclass(frozen, generic, module = "attrium._core")]
pub struct Computed {
    pub serial: u64,
    #[pyo3(get, name = "__wrapped__")]
    pub method: Py<PyAny>,
    /// The paths as they were given; `None` stands for each field of the object.
    #[pyo3(get)]
    pub depends_on: Option<Py<PyTuple>>,
    pub route: Arc<PathTrie>,
    pub name: OnceLock<Py<PyString>>,
}

impl Computed {
    /// The paths as they were given.
    pub fn dependencies(&self, py: Python<'_>) -> Option<Vec<String>> {
        self.depends_on.as_ref()?.extract(py).ok()
    }

    pub fn is_bare(&self) -> bool {
        self.depends_on.is_none()
    }

    pub fn name<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyString>> {
        self.name.get().map(|name| name.bind(py)).ok_or_else(|| {
            DefinitionError::new_err(
                "this computed value has no name: declare it in a class body, or call its __set_name__(cls, name)",
            )
        })
    }
}
