//! A store over any mutable mapping.

use pyo3::exceptions::{PyKeyError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::class;
use crate::schema::{Schema, declared_fields};
use crate::support::errors::{RecordExists, RecordMissing, brief, class_name};
use crate::support::missing::or_missing;

/// Keep values in `mapping[name]`, or in `mapping[key][name]` for a class with key fields.
///
/// >>> settings = {}
/// >>> class Editor(Model, store=MappingStore(settings)):
/// ...     tab_width: int = 4
/// >>> Editor().tab_width = 2
/// >>> settings
/// {'tab_width': 2}
#[pyclass(frozen, immutable_type, subclass, module = "attrium")]
pub struct MappingStore {
    #[pyo3(get)]
    pub mapping: Py<PyAny>,
}

type Class<'py> = Bound<'py, PyType>;
type Any<'py> = Bound<'py, PyAny>;

/// Asks first, so that a `defaultdict` does not make up an entry.
fn entry<'py>(mapping: &Any<'py>, key: &Any<'py>) -> PyResult<Option<Any<'py>>> {
    if !mapping.contains(key)? {
        return Ok(None);
    }
    mapping
        .get_item(key)
        .map(Some)
        .or_else(|error| if error.is_instance_of::<PyKeyError>(key.py()) { Ok(None) } else { Err(error) })
}

/// A key field may hold `None` too.
fn is_keyed(cls: &Class<'_>, key: &Any<'_>) -> PyResult<bool> {
    Ok(!key.is_none()
        || match Schema::of(cls)? {
            Some(schema) => schema.get().fields.iter().any(|info| info.field.get().options().key),
            None => declared_fields(cls)?.values().any(|field| field.get().options().key),
        })
}

fn describe(cls: &Class<'_>, key: &Any<'_>) -> String {
    if key.is_none() { class::name(cls) } else { format!("{} {}", class::name(cls), brief(key)) }
}

impl MappingStore {
    /// The stored names of the class that the mapping holds. `None` if the class does not say what its record is.
    fn present<'py>(&self, cls: &Class<'py>) -> PyResult<Option<Vec<Any<'py>>>> {
        let py = cls.py();
        let Some(schema) = Schema::of(cls)? else { return Ok(None) };
        let mut names = Vec::new();
        for info in schema.get().stored() {
            names.extend(self.mapping.bind(py).contains(&info.name)?.then(|| info.name.bind(py).clone().into_any()));
        }
        Ok(Some(names))
    }

    /// The mapping that holds the record's values. With no key, the record exists while any of its names does.
    fn record<'py>(&self, cls: &Class<'py>, key: &Any<'py>) -> PyResult<Any<'py>> {
        let mapping = self.mapping.bind(cls.py());
        let found = if is_keyed(cls, key)? {
            entry(mapping, key)?
        } else {
            self.present(cls)?.is_none_or(|names| !names.is_empty()).then(|| mapping.clone())
        };
        found.ok_or_else(|| RecordMissing::new_err(format!("the mapping has no record of {}", describe(cls, key))))
    }
}

#[pymethods]
impl MappingStore {
    #[new]
    #[pyo3(signature = (mapping, /))]
    fn new(mapping: Any<'_>) -> PyResult<Self> {
        if !mapping.hasattr("keys")? {
            return Err(PyTypeError::new_err(format!("MappingStore needs a mapping, got {}", class_name(&mapping))));
        }
        Ok(Self { mapping: mapping.unbind() })
    }

    #[pyo3(signature = (cls, key, values, /))]
    fn create<'py>(&self, cls: &Class<'py>, key: &Any<'py>, values: &Bound<'py, PyDict>) -> PyResult<()> {
        let mapping = self.mapping.bind(cls.py());
        let is_keyed = is_keyed(cls, key)?;
        let own_names = values.keys();
        let exists = if is_keyed {
            mapping.contains(key)?
        } else {
            own_names.iter().try_fold(false, |any, name| PyResult::Ok(any || mapping.contains(name)?))?
        };
        if exists {
            return Err(RecordExists::new_err(format!(
                "the mapping already has a record of {}: attach() binds to it",
                describe(cls, key)
            )));
        }
        if is_keyed {
            return mapping.set_item(key, values.copy()?);
        }
        let outcome = values.copy()?.iter().try_for_each(|(name, value)| mapping.set_item(name, value));
        own_names.iter().filter(|_| outcome.is_err()).for_each(|name| drop(mapping.del_item(name)));
        outcome
    }

    #[pyo3(signature = (cls, key, name, /))]
    fn read<'py>(&self, cls: &Class<'py>, key: &Any<'py>, name: &Any<'py>) -> PyResult<Any<'py>> {
        or_missing(cls.py(), entry(&self.record(cls, key)?, name)?)
    }

    #[pyo3(signature = (cls, key, changes, /))]
    fn write<'py>(&self, cls: &Class<'py>, key: &Any<'py>, changes: &Bound<'py, PyDict>) -> PyResult<()> {
        let (mapping, record) = (self.mapping.bind(cls.py()), self.record(cls, key)?);
        changes.copy()?.iter().try_for_each(|(name, value)| record.set_item(name, value))?;
        // A shelf, or a mapping over the network, hands out copies.
        if record.is(mapping) || mapping.is_exact_instance_of::<PyDict>() {
            Ok(())
        } else {
            mapping.set_item(key, record)
        }
    }

    #[pyo3(signature = (cls, key, /))]
    fn delete<'py>(&self, cls: &Class<'py>, key: &Any<'py>) -> PyResult<()> {
        let mapping = self.mapping.bind(cls.py());
        self.record(cls, key)?;
        if is_keyed(cls, key)? {
            mapping.del_item(key)
        } else {
            self.present(cls)?.into_iter().flatten().try_for_each(|name| mapping.del_item(name))
        }
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        format!("MappingStore(<{}>)", class_name(self.mapping.bind(py)))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.get_type(), (&this.get().mapping,)).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.mapping)
    }
}
