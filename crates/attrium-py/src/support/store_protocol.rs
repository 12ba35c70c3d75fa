//! What an object needs in order to be a store.

use pyo3::prelude::*;
use pyo3::types::PyType;

use super::errors::{DefinitionError, brief, class_name};

const PROTOCOL: [&str; 4] = ["create", "read", "write", "delete"];

pub fn require_store<'a, 'py>(store: &'a Bound<'py, PyAny>) -> PyResult<&'a Bound<'py, PyAny>> {
    for method in PROTOCOL {
        if store.is_instance_of::<PyType>() || !store.hasattr(method)? {
            let given = if store.is_instance_of::<PyType>() { brief(store) } else { class_name(store) };
            return Err(DefinitionError::new_err(format!(
                "a store must be an object with the methods create, read, write and delete, got {given}; wrap a dict in MappingStore(...)"
            )));
        }
    }
    Ok(store)
}
