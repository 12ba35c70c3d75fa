//! The objects through which tracked functions have read stored fields, so that a write through another finds them.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyWeakrefReference};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::object_state::State;
use crate::ffi::{GilCell, object};

/// By the hash of the record, and then by the serial number of the object's state.
static READERS: GilCell<FxHashMap<isize, FxHashMap<u64, Py<PyWeakrefReference>>>> =
    GilCell::new(FxHashMap::with_hasher(FxBuildHasher));

/// Keeps an object listed for as long as its state has this.
pub struct Listing {
    field: usize,
    hash: isize,
    serial: u64,
}

impl Listing {
    pub fn remove(&self, py: Python<'_>) {
        READERS.with(py, |all| {
            let weak = all.get_mut(&self.hash)?.remove(&self.serial);
            if all[&self.hash].is_empty() {
                all.remove(&self.hash);
            }
            weak
        });
    }
}

/// `name` is interned.
pub fn is_listed(state: &State, name: &Bound<'_, PyString>) -> bool {
    state.with(name.py(), |state| state.listings.iter().any(|it| it.field == object::address(name)))
}

pub fn list(state: &State, name: &Bound<'_, PyString>, hash: isize, obj: Py<PyWeakrefReference>) {
    let (py, serial) = (name.py(), state.serial);
    state.with(py, |state| state.listings.push(Listing { field: object::address(name), hash, serial }));
    READERS.with(py, |all| all.entry(hash).or_default().insert(serial, obj));
}

/// Whether any object is listed but the one with this state.
pub fn has_others(py: Python<'_>, own: &State) -> bool {
    READERS.with(py, |all| all.values().flat_map(FxHashMap::keys).any(|serial| *serial != own.serial))
}

pub fn with_hash(py: Python<'_>, hash: isize) -> Vec<Bound<'_, PyAny>> {
    READERS.with(py, |all| {
        all.get(&hash).into_iter().flat_map(FxHashMap::values).filter_map(|it| object::referent(it.bind(py))).collect()
    })
}
