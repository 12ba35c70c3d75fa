//! A store over a pair of functions.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::class;
use crate::support::errors::{ReadOnlyError, brief};

/// Read through `get(key, name)` and write through `set(key, name, value)`. Construction sends only the arguments given.
///
/// >>> class Lamp(Model, store=CallStore(get=lambda key, name: 40, set=print)):
/// ...     room: str = field(key=True)
/// ...     level: int
/// >>> lamp = Lamp("hall")
/// >>> lamp.level += 10
/// hall level 50
#[pyclass(frozen, immutable_type, subclass, module = "attrium")]
pub struct CallStore {
    get: Py<PyAny>,
    set: Option<Py<PyAny>>,
}

#[pymethods]
impl CallStore {
    #[new]
    #[pyo3(signature = (get, set = None))]
    fn new(get: Bound<'_, PyAny>, set: Option<Bound<'_, PyAny>>) -> PyResult<Self> {
        if let Some(wrong) = std::iter::once(&get).chain(&set).find(|function| !function.is_callable()) {
            return Err(PyTypeError::new_err(format!("CallStore needs functions, got {}", brief(wrong))));
        }
        Ok(Self { get: get.unbind(), set: set.map(Bound::unbind) })
    }

    #[pyo3(signature = (cls, key, values, /))]
    fn create(&self, cls: &Bound<'_, PyType>, key: &Bound<'_, PyAny>, values: &Bound<'_, PyDict>) -> PyResult<()> {
        self.write(cls, key, values)
    }

    #[pyo3(signature = (_cls, key, name, /))]
    fn read<'py>(
        &self,
        _cls: &Bound<'py, PyType>,
        key: &Bound<'py, PyAny>,
        name: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.get.bind(key.py()).call1((key, name))
    }

    #[pyo3(signature = (cls, key, changes, /))]
    fn write(&self, cls: &Bound<'_, PyType>, key: &Bound<'_, PyAny>, changes: &Bound<'_, PyDict>) -> PyResult<()> {
        for (name, value) in changes.copy()? {
            let read_only = || {
                ReadOnlyError::new_err(format!("{}.{name} is read-only: its CallStore has no set", class::name(cls)))
            };
            self.set.as_ref().ok_or_else(read_only)?.call1(cls.py(), (key, &name, value))?;
        }
        Ok(())
    }

    #[pyo3(signature = (cls, _key, /))]
    #[expect(clippy::unused_self, reason = "a Python method")]
    fn delete(&self, cls: &Bound<'_, PyType>, _key: &Bound<'_, PyAny>) -> PyResult<()> {
        Err(PyTypeError::new_err(format!(
            "a CallStore cannot remove a {}: a subclass can define delete(cls, key)",
            class::name(cls)
        )))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.get_type(), (&this.get().get, &this.get().set)).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.get)?;
        visit.call(&self.set)
    }
}
