//! An object whose attributes are not known in advance.

use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use super::mapping::MappingStore;
use super::record::Record;
use crate::support::errors::{ReadOnlyError, RecordMissing, brief, class_name, unset};
use crate::support::store_protocol::require_store;

/// An object whose every attribute lives in `store`, unchecked.
///
/// >>> values = {}
/// >>> scratch = Namespace(MappingStore(values))
/// >>> scratch.answer = 42
/// >>> values
/// {'answer': 42}
#[pyclass(frozen, immutable_type, subclass, module = "attrium")]
pub struct Namespace {
    store: Py<PyAny>,
}

/// Python, debuggers and notebooks probe objects for these names.
fn is_probe(name: &Bound<'_, PyString>) -> bool {
    let name = name.to_string_lossy();
    (name.starts_with("__") && name.ends_with("__"))
        || (name.ends_with('_') && (name.starts_with("_repr_") || name.starts_with("_ipython_")))
}

impl Namespace {
    fn record<'py>(this: &Bound<'py, Self>) -> Record<'py> {
        let py = this.py();
        Record { store: this.get().store.bind(py).clone(), class: this.get_type(), key: py.None().into_bound(py) }
    }

    fn mapping<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        Some(self.store.bind(py).cast::<MappingStore>().ok()?.get().mapping.bind(py).clone())
    }
}

#[pymethods]
impl Namespace {
    #[new]
    #[pyo3(signature = (store, /))]
    fn new(store: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self { store: require_store(store)?.clone().unbind() })
    }

    fn __getattr__<'py>(this: &Bound<'py, Self>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
        let _nesting = crate::ffi::Nesting::enter(this.py())?;
        let found = if is_probe(name) { Ok(None) } else { Self::record(this).fetch(name) };
        let found = found
            .or_else(|error| if error.is_instance_of::<RecordMissing>(this.py()) { Ok(None) } else { Err(error) })?;
        found.ok_or_else(|| unset(this, name))
    }

    fn __setattr__<'py>(
        this: &Bound<'py, Self>,
        name: &Bound<'py, PyString>,
        value: &Bound<'py, PyAny>,
    ) -> PyResult<()> {
        if is_probe(name) {
            return Err(PyAttributeError::new_err(format!(
                "a Namespace does not store special names such as {}",
                brief(name)
            )));
        }
        let _nesting = crate::ffi::Nesting::enter(this.py())?;
        Self::record(this).write_or_create(name, value)
    }

    fn __delattr__(this: &Bound<'_, Self>, name: &Bound<'_, PyString>) -> PyResult<()> {
        let py = this.py();
        match this.get().mapping(py) {
            Some(mapping) if !is_probe(name) && mapping.contains(name)? => mapping.del_item(name),
            Some(_) => Err(unset(this, name)),
            None => Err(ReadOnlyError::new_err(format!(
                "a {} cannot delete single names",
                class_name(this.get().store.bind(py))
            ))),
        }
    }

    fn __dir__<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let keys = self.mapping(py).map(|mapping| mapping.try_iter()?.collect::<PyResult<Vec<_>>>()).transpose()?;
        Ok(keys.into_iter().flatten().filter(PyAnyMethods::is_instance_of::<PyString>).collect())
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        format!("Namespace({})", brief(self.store.bind(py)))
    }

    fn __deepcopy__<'py>(this: &Bound<'py, Self>, _memo: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        this.get_type().call1((&this.get().store,))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.get_type(), (&this.get().store,)).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.store)
    }
}
