//! `attach` and `remove`.

use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};

use crate::ffi::class;
use crate::ffi::model::is_model_class;
use crate::schema::{Schema, Storage, ValueSource};
use crate::state::{ModelRef, State};
use crate::store::{CallStore, Record, fields_by_store};
use crate::support::errors::{ReentryError, brief, class_name};
use crate::support::store_protocol::require_store;
use crate::transaction::{self, Origin};
use crate::write::construct;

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
        State::ensure(&obj)?.get().set_own_store(require_store(store)?);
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
    if transaction::is_in_transaction(&model)? {
        return Err(ReentryError::new_err("remove() cannot be undone, so the object must not be in a batch"));
    }
    fields_by_store(&model)?.into_iter().try_for_each(|(store, _)| Record::of(&model, store)?.delete())
}
