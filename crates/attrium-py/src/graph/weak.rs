//! Fields that do not keep their value alive.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyWeakrefReference};

use super::propagate;
use crate::ffi::{class, object};
use crate::schema::Field;

/// Called when a referent dies, so that nothing computed from it stays cached.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct Expiry {
    holder: Py<PyWeakrefReference>,
    name: Py<PyString>,
}

#[pymethods]
impl Expiry {
    fn __call__(&self, dead: &Bound<'_, PyAny>) {
        let py = dead.py();
        if let Some(holder) = object::referent(self.holder.bind(py)) {
            propagate::expire(&holder, self.name.bind(py));
        }
    }
}

/// What `holder` keeps for `value`.
pub fn wrap<'py>(field: &Field, holder: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    if !field.options().weak || value.is_none() {
        return Ok(value.clone());
    }
    if !class::has_weak_references(&holder.get_type()) {
        return Ok(PyWeakrefReference::new(value)?.into_any());
    }
    let expiry =
        Expiry { holder: PyWeakrefReference::new(holder)?.unbind(), name: field.binding()?.name.clone_ref(value.py()) };
    Ok(PyWeakrefReference::new_with(value, expiry)?.into_any())
}
