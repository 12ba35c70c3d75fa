//! The marker for "no value".

use pyo3::prelude::*;

use crate::ffi::GilOnce;

/// The type of `MISSING`, which stands for an absent value: no default, or an unset field.
///
/// >>> class Tag(Model):
/// ...     text: str
/// >>> fields(Tag)["text"].default is MISSING
/// True
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Missing;

#[pymethods]
impl Missing {
    #[expect(clippy::unused_self, reason = "a Python method")]
    fn __repr__(&self) -> &'static str {
        "MISSING"
    }

    #[expect(clippy::unused_self, reason = "a Python method")]
    fn __reduce__(&self) -> &'static str {
        "MISSING"
    }
}

static MISSING: GilOnce<Py<Missing>> = GilOnce::new();

pub fn missing(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
    Ok(MISSING.get_or_try_init(py, || Py::new(py, Missing))?.bind(py).clone().into_any())
}

#[inline]
pub fn is_missing(value: &Bound<'_, PyAny>) -> bool {
    MISSING.get(value.py()).is_some_and(|missing| value.is(missing))
}

pub fn or_missing<'py>(py: Python<'py>, value: Option<Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
    value.map_or_else(|| missing(py), Ok)
}
