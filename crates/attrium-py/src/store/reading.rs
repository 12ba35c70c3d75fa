//! Reads a field wherever it lives.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::lifecycle::supplies_value;
use super::record::{Record, key_of, store_of};
use super::{pending, readers};
use crate::containers::{plain_throughout, snapshot};
use crate::ffi::model::Phase;
use crate::graph;
use crate::schema::{FieldInfo, Storage};
use crate::state::{ModelRef, is_capturing};
use crate::support::errors::{RecordMissing, ValidationError};
use crate::support::missing::is_missing;

type Value<'py> = Option<Bound<'py, PyAny>>;

type Listener = fn(&Bound<'_, PyAny>) -> PyResult<()>;

/// Lets an open `transaction()` take the store in, so that what it reads stays as it is until it ends.
pub static BEFORE_READ: std::sync::OnceLock<Listener> = std::sync::OnceLock::new();

/// Reads several fields of one object, and sees one version of a record where its store can give that.
pub struct FieldReader<'a, 'py> {
    model: &'a ModelRef<'py>,
    reads_all: bool,
    /// Each store, with what it gave.
    rows: Vec<(Bound<'py, PyAny>, Bound<'py, PyDict>)>,
}

/// A field as `repr` finds it.
pub enum Found<'py> {
    Value(Bound<'py, PyAny>),
    Unset,
    /// The store holds this, which the field refuses.
    Invalid(Bound<'py, PyAny>),
}

impl<'a, 'py> FieldReader<'a, 'py> {
    #[inline]
    pub fn new(model: &'a ModelRef<'py>) -> Self {
        Self { model, reads_all: true, rows: Vec::new() }
    }

    /// The value, or `None` if it is unset. A tracked function comes to depend on it.
    #[inline]
    pub fn read(&mut self, info: &FieldInfo) -> PyResult<Value<'py>> {
        graph::record_read(self.model, info)?;
        let value = if info.storage == Storage::Store { self.stored(info) } else { self.model.peek(info) }?;
        value.as_ref().map_or(Ok(()), graph::record_container).map(|()| value)
    }

    /// For display, where neither a record that has gone nor a bad value in it is an error.
    pub fn find(&mut self, info: &FieldInfo) -> PyResult<Found<'py>> {
        let py = self.model.py();
        let outcome = if info.storage == Storage::Store && key_of(self.model).is_err() {
            self.model.peek(info)
        } else {
            self.read(info)
        };
        match outcome {
            Err(error) if error.is_instance_of::<RecordMissing>(py) => Ok(Found::Unset),
            Err(error) if error.is_instance_of::<ValidationError>(py) && info.storage == Storage::Store => {
                let record = Record::of(self.model, store_of(self.model, info)?)?;
                match self.fetch(&record, info.name.bind(py)) {
                    // The store itself cannot make a value of what it holds.
                    Err(error) if error.is_instance_of::<ValidationError>(py) => {
                        error.value(py).getattr("value").map(Found::Invalid)
                    }
                    other => Ok(other?.map_or(Found::Unset, Found::Invalid)),
                }
            }
            other => Ok(other?.map_or(Found::Unset, Found::Value)),
        }
    }

    fn stored(&mut self, info: &FieldInfo) -> PyResult<Value<'py>> {
        let (model, field) = (self.model, info.field.bind(self.model.py()));
        readers::note_read(model, info)?;
        if let Some(unsent) = pending::latest(model, info)? {
            graph::note_store_read(model.py())?;
            if unsent.field.is(field) {
                return snapshot(field, unsent.value).map(Some);
            }
            let record = Record::of(model, store_of(model, info)?)?;
            return record.accept(field, model.obj(), Some(plain_throughout(unsent.value)?));
        }
        if matches!(model.phase(), Phase::Building | Phase::Checking) && !supplies_value(model, info)? {
            return Ok(None);
        }
        let record = Record::of(model, store_of(model, info)?)?;
        BEFORE_READ.get().filter(|_| is_capturing()).map_or(Ok(()), |join| join(&record.store))?;
        record.accept(field, model.obj(), self.fetch(&record, info.name.bind(model.py()))?)
    }

    fn fetch(&mut self, record: &Record<'py>, name: &Bound<'py, PyString>) -> PyResult<Value<'py>> {
        let (py, model) = (name.py(), self.model);
        if !self.rows.iter().any(|(store, _)| store.is(&record.store)) {
            let Some(read_row) =
                record.store.getattr_opt(crate::ffi::intern!(py, "_read_row"))?.filter(|it| !it.is_none())
            else {
                return record.fetch(name);
            };
            graph::note_store_read(py)?;
            // What a deep invariant has read must stay as it is until the commit, too.
            let may_write = model.state().is_some_and(|it| it.get().is_locked(py))
                || is_capturing()
                || graph::current_reader(py)?.is_some();
            let row = read_row.call1((&record.class, &record.key, (!self.reads_all).then_some(name), may_write))?;
            self.rows.push((record.store.clone(), row.cast_into()?));
        }
        let row = self.rows.iter().find(|(store, _)| store.is(&record.store)).map(|(_, row)| row.get_item(name));
        match row.transpose()?.flatten() {
            Some(value) => Ok((!is_missing(&value)).then_some(value)),
            None => record.fetch(name),
        }
    }
}

/// The same for one field.
#[inline]
pub fn read_field<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Value<'py>> {
    FieldReader { reads_all: false, ..FieldReader::new(model) }.read(info)
}

/// The value that a write replaces, if there is a good one.
pub fn read_if_present<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Value<'py>> {
    let found = FieldReader { reads_all: false, ..FieldReader::new(model) }.find(info)?;
    Ok(if let Found::Value(value) = found { Some(value) } else { None })
}
