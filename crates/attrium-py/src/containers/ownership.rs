//! Tells the containers in a value whether they are part of a field.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};
use rustc_hash::FxHashSet;

use crate::ffi::container::{Checked, Ownership};
use crate::support::clock::tick;
use crate::validate::{MAX_DEPTH, Validator};

/// Containers that were made for another field, and are only referred to here, are left alone.
pub fn mark<'a, 'py: 'a>(
    values: impl IntoIterator<Item = &'a Bound<'py, PyAny>>,
    field: &Bound<'py, PyAny>,
    ownership: Ownership,
) {
    values.into_iter().for_each(|value| mark_within(value, field, ownership, MAX_DEPTH, &mut FxHashSet::default()));
}

fn mark_within(
    value: &Bound<'_, PyAny>,
    field: &Bound<'_, PyAny>,
    ownership: Ownership,
    depth: u32,
    tuples: &mut FxHashSet<usize>,
) {
    if let Some(checked) = Checked::of(value) {
        if checked.ownership() == ownership || !checked.owned_by().is_some_and(|owned_by| owned_by.field.is(field)) {
            return;
        }
        checked.set_ownership(ownership, tick());
        if !may_nest(checked) {
            return;
        }
    } else if !value.is_instance_of::<PyTuple>() || !tuples.insert(value.as_ptr().addr()) {
        return;
    }
    if let Some(depth) = depth.checked_sub(1) {
        children(value).iter().for_each(|(_, child)| mark_within(child, field, ownership, depth, tuples));
    }
}

pub fn may_nest(container: Checked<'_, '_>) -> bool {
    container
        .validator()
        .and_then(|validator| validator.cast_exact::<Validator>().ok())
        .is_some_and(|validator| validator.get().nests_containers())
}

/// What a list, tuple or dict holds, each with its key if it has one.
pub fn children<'py>(value: &Bound<'py, PyAny>) -> Vec<(Option<Bound<'py, PyAny>>, Bound<'py, PyAny>)> {
    if let Ok(list) = value.cast::<PyList>() {
        list.iter().map(|item| (None, item)).collect()
    } else if let Ok(tuple) = value.cast::<PyTuple>() {
        tuple.iter().map(|item| (None, item)).collect()
    } else if let Ok(dict) = value.cast::<PyDict>() {
        dict.iter().map(|(key, item)| (Some(key), item)).collect()
    } else {
        Vec::new()
    }
}
