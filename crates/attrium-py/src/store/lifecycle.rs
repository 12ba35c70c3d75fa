//! Creating, attaching to and removing the records of an object.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit, intern};

use super::call::CallStore;
use super::record::{Record, fields_by_store, key_of, require, store_of};
use super::send::unsent;
use crate::errors::{RecordExists, ReentryError, brief, class_name};
use crate::ffi::class;
use crate::ffi::model::is_model_class;
use crate::model::construct::{self, Origin};
use crate::model::{FieldInfo, ModelRef, Schema, Storage, ValueSource};
use crate::react::{self, State};

/// Whether the store has a value of its own for a field that the constructor was not given.
#[inline]
pub fn supplies_value(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<bool> {
    Ok(info.storage == Storage::Store && store_of(model, info)?.is_instance_of::<CallStore>())
}

/// Creates a record in each of the object's stores, or in none.
pub fn create(model: &ModelRef<'_>) -> PyResult<()> {
    let mut created = Vec::new();
    let outcome = fields_by_store(model)?.into_iter().try_for_each(|(store, fields)| {
        let record = Record::of(model, store)?;
        record.create(&unsent(model, &fields)?).map(|()| created.push(record))
    });
    for record in created.iter().filter(|_| outcome.is_err()) {
        // The first error is the one to report.
        drop(record.delete());
    }
    outcome
}

/// Prepares `new`, which `replace` is making from `original`, for a record of its own.
pub fn branch_off<'py>(original: &ModelRef<'py>, new: &ModelRef<'py>) -> PyResult<()> {
    if let Some(store) = original.state().and_then(|state| state.get().own_store(new.py())) {
        State::ensure(new.obj())?.get().set_own_store(&store);
    }
    if key_of(original)?.eq(key_of(new)?)? {
        return Err(RecordExists::new_err(format!(
            "replace() on a stored {} makes a new record, so it needs a new key; update() changes this one",
            class_name(new.obj())
        )));
    }
    Ok(())
}

/// Return an object bound to a record that already exists, in `store` if one is given. Nothing is written.
///
/// >>> rows = {"alien": {"year": 1979}}
/// >>> class Film(Model, store=MappingStore(rows)):
/// ...     title: str = field(key=True)
/// ...     year: int
/// >>> attach(Film, title="alien").year
/// 1979
#[pyfunction(signature = (cls, store = None, /, **keys))]
pub fn attach<'py>(
    cls: &Bound<'py, PyType>,
    store: Option<&Bound<'py, PyAny>>,
    keys: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = cls.py();
    let wrong = |what: String| PyTypeError::new_err(format!("attach({}) {what}", class::name(cls)));
    if !Schema::of(cls)?.is_some_and(|schema| schema.get().has_stores) {
        return Err(wrong("needs a Model or @managed class with stored fields".to_owned()));
    }
    let obj = if is_model_class(cls) {
        construct::allocate(cls)?.object().clone()
    } else {
        cls.call_method1(intern!(py, "__new__"), (cls,))?
    };
    let model = ModelRef::require(&obj, "attach()")?;
    if let Some(store) = store {
        State::ensure(&obj)?.get().set_own_store(require(store)?);
    }
    construct::build(&model, Origin::Attached, || {
        for (name, value) in keys.into_iter().flatten().collect::<Vec<_>>() {
            let info = &model.schema().fields[construct::parameter(&model, name.cast()?)?];
            if info.storage == Storage::Store {
                return Err(wrong(format!(
                    "writes nothing, so it takes no value for the stored field {}",
                    brief(&name)
                )));
            }
            construct::put(&model, info, &value, ValueSource::Given)?;
        }
        for info in model.schema().fields.iter().filter(|info| info.storage != Storage::Store) {
            if model.held(info)?.is_none() && !construct::apply_default(&model, info)? && info.field.get().options().key
            {
                return Err(wrong(format!("is missing the key '{}'", info.name)));
            }
        }
        // A read shows whether the record exists. A call store cannot say, and asking may be slow.
        let mut groups = fields_by_store(&model)?.into_iter().filter(|(store, _)| !store.is_instance_of::<CallStore>());
        groups.try_for_each(|(store, fields)| Record::of(&model, store)?.fetch(fields[0].name.bind(py)).map(drop))
    })?;
    Ok(obj)
}

/// Delete the object's record. Its stored fields then raise `RecordMissing`.
///
/// >>> rows = {}
/// >>> class Film(Model, store=MappingStore(rows)):
/// ...     title: str = field(key=True)
/// ...     year: int
/// >>> remove(Film("alien", 1979))
/// >>> rows
/// {}
#[pyfunction(signature = (obj, /))]
pub fn remove(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let model = ModelRef::require(obj, "remove()")?;
    if !model.schema().has_stores {
        return Err(PyTypeError::new_err(format!(
            "remove() needs an object with stored fields, and {} has none",
            class_name(obj)
        )));
    }
    if react::is_held(&model) {
        return Err(ReentryError::new_err("remove() cannot be undone, so the object must not be in a batch"));
    }
    fields_by_store(&model)?.into_iter().try_for_each(|(store, _)| Record::of(&model, store)?.delete())
}

/// Carries an object's own store in its pickled state. A deep copy keeps the store, and so the record.
#[pyclass(frozen, immutable_type, name = "StoreHandle", module = "attrium._core")]
pub struct Handle(pub Py<PyAny>);

#[pymethods]
impl Handle {
    #[new]
    fn new(store: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(require(store)?.clone().unbind()))
    }

    fn __deepcopy__(this: Py<Self>, _memo: &Bound<'_, PyAny>) -> Py<Self> {
        this
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.get_type(), (&this.get().0,)).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.0)
    }
}
