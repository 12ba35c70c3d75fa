//! Tells whether two fields, of whatever classes, are kept in the same place.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::mapping::MappingStore;
use super::record::Record;
use crate::ffi::{class, intern, object};

/// A record as its store knows it, which is the same through any class, key field or store object.
pub struct Location<'py> {
    pub record: Record<'py>,
    /// The mapping or the table, for a store of ours.
    place: Option<Bound<'py, PyAny>>,
    key: Bound<'py, PyAny>,
    /// The column of each field, for a table.
    columns: Option<Bound<'py, PyDict>>,
}

impl<'py> Location<'py> {
    pub fn of(record: Record<'py>) -> PyResult<Self> {
        let py = record.store.py();
        let (place, key, columns) = if let Ok(store) = record.store.cast::<MappingStore>() {
            (Some(store.get().mapping.bind(py).clone()), record.key.clone(), None)
        } else if let Some(locate) = record.store.getattr_opt(intern!(py, "_locate"))? {
            locate.call1((&record.class, &record.key))?.extract()?
        } else {
            (None, record.key.clone(), None)
        };
        Ok(Self { record, place, key, columns })
    }

    /// Equal for equal records.
    pub fn hash(&self) -> isize {
        // Settings have no key, and differ only by their mapping.
        let mapping = self.place.as_ref().filter(|_| self.columns.is_none()).map_or(0, object::address);
        self.key.hash().unwrap_or(0) ^ mapping.cast_signed()
    }

    /// A store of the user's may keep the records of unrelated classes apart. Ours know no class.
    pub fn is_same_record(&self, other: &Self) -> PyResult<bool> {
        let (left, right) = (&self.record, &other.record);
        let is_same_place = match (&self.place, &other.place) {
            (Some(left), Some(right)) if self.columns.is_some() && other.columns.is_some() => left.eq(right)?,
            (Some(left), Some(right)) => left.is(right),
            _ => {
                left.store.is(&right.store)
                    && (class::derives_from(&left.class, &right.class)
                        || class::derives_from(&right.class, &left.class))
            }
        };
        Ok(is_same_place && self.key.eq(&other.key)?)
    }

    /// What the store calls a field.
    pub fn spelling(&self, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
        if let Ok(store) = self.record.store.cast::<MappingStore>() {
            return store.get().spelling(&self.record.class, name);
        }
        let column = self.columns.as_ref().map(|columns| columns.get_item(name)).transpose()?.flatten();
        Ok(column.unwrap_or_else(|| name.clone().into_any()))
    }
}
