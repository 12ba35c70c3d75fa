//! Class constants.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::support::errors::{ReadOnlyError, brief, class_name};

/// What `const` returns: a descriptor that reads as its value and refuses writes.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Const {
    value: Py<PyAny>,
    name: std::sync::OnceLock<String>,
    /// Made by unpickling, as when cloudpickle sets a class's attributes again.
    pub restored: bool,
}

/// Declare a class constant that refuses assignment and deletion.
///
/// >>> class Order(Model):
/// ...     MAX_LINES = const(100)
/// >>> Order.MAX_LINES
/// 100
#[pyfunction(name = "const", signature = (value, /))]
pub fn constant(value: Py<PyAny>) -> Const {
    Const { restored: false, ..Const::restore(value, None) }
}

#[pymethods]
impl Const {
    #[new]
    fn restore(value: Py<PyAny>, name: Option<String>) -> Self {
        Self { value, name: name.map(Into::into).unwrap_or_default(), restored: true }
    }

    fn __set_name__(&self, _owner: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) {
        self.name.get_or_init(|| name.to_string());
    }

    fn __get__(&self, _obj: &Bound<'_, PyAny>, _class: &Bound<'_, PyAny>) -> &Py<PyAny> {
        &self.value
    }

    fn __set__(&self, obj: &Bound<'_, PyAny>, _value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.__delete__(obj)
    }

    fn __delete__(&self, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        let name = self.name.get().map_or("?", String::as_str);
        Err(ReadOnlyError::new_err(format!("{}.{name} is a constant", class_name(obj))))
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        format!("const({})", brief(self.value.bind(py)))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.get_type(), (&this.get().value, this.get().name.get())).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.value)
    }
}
