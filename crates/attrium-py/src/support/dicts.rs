//! Small operations on dicts, and on the `__dict__` of an instance.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::errors::{DefinitionError, class_name};
use crate::ffi::object;

#[inline]
pub fn dict_of<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    object::instance_dict(obj)?.ok_or_else(|| {
        let class = class_name(obj);
        DefinitionError::new_err(format!(
            "{class} objects have no __dict__ to keep values in: add '__dict__' to __slots__, or derive from Model"
        ))
    })
}

pub fn swap<'py>(
    dict: &Bound<'py, PyDict>,
    name: &Bound<'py, PyString>,
    value: Option<Bound<'py, PyAny>>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let old = dict.get_item(name)?;
    match value {
        Some(value) => dict.set_item(name, value)?,
        None if old.is_some() => dict.del_item(name)?,
        None => {}
    }
    Ok(old)
}

/// `dict.pop(key, None)`, past any method of a subclass.
pub fn discard<'py>(dict: &Bound<'py, PyDict>, key: &Bound<'py, PyAny>) -> PyResult<()> {
    if dict.contains(key)? { dict.del_item(key) } else { Ok(()) }
}
