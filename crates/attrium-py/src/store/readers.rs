//! Connects a write to a record with what has read that record through other objects.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::location::Location;
use super::record::{Record, key_of, store_of};
use crate::ffi::class;
use crate::graph;
use crate::schema::FieldInfo;
use crate::state::{ModelRef, State, record_readers, weak_reference};

/// The state of another object, and the name of its field for the same stored value.
pub type Reader<'py> = (Bound<'py, State>, Bound<'py, PyString>);

/// For a read of a stored field.
pub fn note_read(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<()> {
    let (py, name) = (model.py(), info.name.bind(model.py()));
    if graph::current_reader(py)?.is_none() || !class::has_weak_references(&model.obj().get_type()) {
        return Ok(());
    }
    let state = State::ensure(model.obj())?;
    if !record_readers::is_listed(state.get(), name) && key_of(model).is_ok() {
        let hash = graph::untracked(py, || locate(model, info))?.hash();
        record_readers::list(state.get(), name, hash, weak_reference(model.obj())?.unbind());
    }
    Ok(())
}

fn locate<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Location<'py>> {
    Location::of(Record::of(model, store_of(model, info)?)?)
}

/// The other objects through which a tracked function has read this field's value.
pub fn readers<'py>(model: &ModelRef<'py>, state: &State, info: &FieldInfo) -> PyResult<Vec<Reader<'py>>> {
    let (py, mut found) = (model.py(), Vec::new());
    if !record_readers::has_others(py, state) || key_of(model).is_err() {
        return Ok(found);
    }
    let own = locate(model, info)?;
    let spelling = own.spelling(info.name.bind(py))?;
    for obj in record_readers::with_hash(py, own.hash()).iter().filter(|obj| !obj.is(model.obj())) {
        let (other, state) = (ModelRef::require(obj, "a store")?, State::ensure(obj)?);
        for it in other.schema().stored().filter(|it| record_readers::is_listed(state.get(), it.name.bind(py))) {
            let theirs = match locate(&other, it) {
                // What is wrong with another object's store must not stop this write.
                Err(error) if error.is_instance_of::<PyException>(py) => continue,
                theirs => theirs?,
            };
            if own.is_same_record(&theirs)? && theirs.spelling(it.name.bind(py))?.eq(&spelling)? {
                found.push((state.clone(), it.name.bind(py).clone()));
            }
        }
    }
    Ok(found)
}
