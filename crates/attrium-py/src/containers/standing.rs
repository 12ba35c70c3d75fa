//! Tells the containers in a value whether they are part of a field.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};
use rustc_hash::FxHashSet;

use crate::ffi::container::{Checked, Standing};
use crate::model::Entry;
use crate::validate::{MAX_DEPTH, Rule};

/// `old` has left the field, and `new` has taken its place.
#[inline]
pub fn hand_over<'py>(
    py: Python<'py>,
    entry: &Entry,
    old: Option<&Bound<'py, PyAny>>,
    new: Option<&Bound<'py, PyAny>>,
) {
    let compiled = entry.field.get().binding_if_any().and_then(|binding| binding.compiled_if_any());
    if compiled.is_some_and(|compiled| compiled.rule.get().makes_containers) {
        mark(old, entry.field.bind(py), Standing::Loose);
        mark(new, entry.field.bind(py), entry.standing());
    }
}

/// Containers that were made for another field, and are only referred to here, are left alone.
pub fn mark<'a, 'py: 'a>(
    values: impl IntoIterator<Item = &'a Bound<'py, PyAny>>,
    field: &Bound<'py, PyAny>,
    standing: Standing,
) {
    values.into_iter().for_each(|value| mark_within(value, field, standing, MAX_DEPTH, &mut FxHashSet::default()));
}

fn mark_within(
    value: &Bound<'_, PyAny>,
    field: &Bound<'_, PyAny>,
    standing: Standing,
    depth: u32,
    tuples: &mut FxHashSet<usize>,
) {
    if let Some(checked) = Checked::of(value) {
        if checked.standing() == standing || !checked.tie().is_some_and(|tie| tie.field.is(field)) {
            return;
        }
        checked.set_standing(standing);
        if !may_nest(checked) {
            return;
        }
    } else if !value.is_instance_of::<PyTuple>() || !tuples.insert(value.as_ptr().addr()) {
        return;
    }
    if let Some(depth) = depth.checked_sub(1) {
        children(value).iter().for_each(|(_, child)| mark_within(child, field, standing, depth, tuples));
    }
}

pub fn may_nest(container: Checked<'_, '_>) -> bool {
    container.rule().and_then(|rule| rule.cast_exact::<Rule>().ok()).is_some_and(|rule| rule.get().nests_containers())
}

/// What a list, tuple or dict holds, each with its key if it has one.
pub(super) fn children<'py>(value: &Bound<'py, PyAny>) -> Vec<(Option<Bound<'py, PyAny>>, Bound<'py, PyAny>)> {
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
