//! What a read-only proxy refuses.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMappingProxy, PyString, PyTuple};

use super::native::Stock;
use super::table::{self, Group};
use crate::ffi::proxy::Proxy;
use crate::support::errors::{ReadOnlyError, class_name};
use crate::support::imports::{Import, MUTABLE_MAPPING, MUTABLE_SEQUENCE, MUTABLE_SET};

static MUTATORS: [(&Import, &[&str]); 3] = [
    (
        &MUTABLE_SEQUENCE,
        &[
            "append",
            "appendleft",
            "byteswap",
            "clear",
            "extend",
            "extendleft",
            "frombytes",
            "fromfile",
            "fromlist",
            "fromunicode",
            "insert",
            "pop",
            "popleft",
            "remove",
            "resize",
            "reverse",
            "rotate",
            "sort",
            "take_bytes",
        ],
    ),
    (&MUTABLE_MAPPING, &["clear", "move_to_end", "pop", "popitem", "setdefault", "subtract", "update"]),
    (
        &MUTABLE_SET,
        &[
            "add",
            "clear",
            "difference_update",
            "discard",
            "intersection_update",
            "pop",
            "remove",
            "symmetric_difference_update",
            "update",
        ],
    ),
];

/// Return a proxy that refuses writes, in-place operators and the mutating methods of built-in containers.
///
/// It guards against mistakes and is no security boundary: `unwrap` gets past it, and what it hands out is not guarded.
///
/// >>> readonly([1]).append(2)
/// Traceback (most recent call last):
/// attrium.ReadOnlyError: a read-only proxy of list refuses append
#[pyfunction(signature = (target, /))]
pub fn readonly<'py>(target: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    super::target::restore_proxy(&Stock::ReadOnly.class(target.py())?, target)
}

/// Whether any proxy on the way to the target is read-only.
#[pyfunction(signature = (obj, /))]
pub fn is_readonly(obj: &Bound<'_, PyAny>) -> bool {
    super::target::layers(obj).any(|layer| Proxy::of(&layer).is_some_and(Proxy::is_readonly))
}

fn message(this: &Proxy<'_>, what: &str) -> String {
    format!("a read-only proxy of {} refuses {what}", this.held_target().as_ref().map_or_else(String::new, class_name))
}

pub fn refusal(this: &Proxy<'_>, what: &str) -> PyErr {
    ReadOnlyError::new_err(message(this, what))
}

/// Stands in for a mutating method, so that `hasattr` still agrees with the target.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct Refused(String);

#[pymethods]
impl Refused {
    #[pyo3(signature = (*_arguments, **_keywords))]
    fn __call__(&self, _arguments: &Bound<'_, PyTuple>, _keywords: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
        Err(ReadOnlyError::new_err(self.0.clone()))
    }
}

/// What the proxy hands out for the target's attribute.
pub fn screen<'py>(
    this: &Proxy<'py>,
    target: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    value: Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = name.py();
    let name = &*name.to_string_lossy();
    if let ("__dict__", Ok(dict)) = (name, value.cast::<PyDict>()) {
        return Ok(PyMappingProxy::new(py, dict.as_mapping()).into_any());
    }
    let mut mutates = name == "__setstate__"
        || table::find(name).is_some_and(|special| matches!(special.group, Group::Write | Group::InPlace));
    for (kind, _) in MUTATORS.iter().filter(|(_, names)| names.contains(&name)) {
        mutates |= target.is_instance(kind.get(py)?)?;
    }
    if mutates { Ok(Bound::new(py, Refused(message(this, name)))?.into_any()) } else { Ok(value) }
}
