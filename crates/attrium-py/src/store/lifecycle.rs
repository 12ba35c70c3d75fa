//! Creating the records of a new object.

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use pyo3::{PyTraverseError, PyVisit};

use super::call::CallStore;
use super::record::{Record, fields_by_store, key_of, store_of};
use super::send::unsent;
use crate::schema::{Field, FieldInfo, Storage, ValueSource};
use crate::state::{ModelRef, State};
use crate::support::errors::{RecordExists, class_name};
use crate::support::store_protocol::require_store;

/// Whether the store has a value of its own for a field that the constructor was not given.
#[inline]
pub fn supplies_value(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<bool> {
    Ok(info.storage == Storage::Store && store_of(model, info)?.is_instance_of::<CallStore>())
}

/// Creates a record in each of the object's stores, or in none.
pub fn create<'py>(model: &ModelRef<'py>) -> PyResult<Vec<Record<'py>>> {
    let mut created = Vec::new();
    let outcome = fields_by_store(model)?.into_iter().try_for_each(|(store, fields)| {
        let mut record = Record::of(model, store)?;
        let made = record.create(&unsent(model, &fields)?)?;
        let outcome = adopt_key(model, &mut record, &made);
        created.push(record);
        outcome
    });
    for record in created.iter().filter(|_| outcome.is_err()) {
        // The first error is the one to report.
        drop(record.delete());
    }
    outcome.map(|()| created)
}

/// Gives each key field that is `None` the value that the store has made for it.
fn adopt_key<'py>(model: &ModelRef<'py>, record: &mut Record<'py>, made: &Bound<'py, PyAny>) -> PyResult<()> {
    let keys: Vec<_> = model.schema().fields.iter().filter(|info| info.field.get().options().key).collect();
    for (index, info) in keys.iter().enumerate().filter(|_| !made.is_none()) {
        if model.peek(info)?.is_some_and(|given| given.is_none()) {
            record.key = made.clone();
            let part = if keys.len() > 1 { made.get_item(index)? } else { made.clone() };
            let source = ValueSource::Store(&record.store);
            model.swap(info, Some(Field::validate(info.field.bind(model.py()), Some(model.obj()), &part, source)?))?;
        }
    }
    Ok(())
}

pub fn delete(model: &ModelRef<'_>) -> PyResult<()> {
    fields_by_store(model)?.into_iter().try_for_each(|(store, _)| Record::of(model, store)?.delete())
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

/// Carries an object's own store in its pickled state. A deep copy keeps the store, and so the record.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct StoreHandle(pub Py<PyAny>);

#[pymethods]
impl StoreHandle {
    #[new]
    fn new(store: &Bound<'_, PyAny>) -> PyResult<Self> {
        Ok(Self(require_store(store)?.clone().unbind()))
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
