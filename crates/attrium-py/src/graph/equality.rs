//! When a new value counts as no change.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};
use rustc_hash::FxHashSet;

use super::search::items_of;
use crate::ffi::container::Checked;
use crate::ffi::{Nesting, object};
use crate::state::ModelRef;
use crate::support::imports::NUMBER;
use crate::support::missing::or_missing;

/// Whether to report a container that equals the old one. Not if an observer wrote it, or two that mirror a list would never settle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Echo {
    Report,
    Ignore,
}

/// Values that hold no other object and cannot change.
#[inline]
pub fn is_atom(value: &Bound<'_, PyAny>) -> bool {
    value.is_exact_instance_of::<PyString>()
        || value.is_exact_instance_of::<PyInt>()
        || value.is_exact_instance_of::<PyFloat>()
}

/// The rule for observers. Only types whose `==` is known to mean "no difference" are asked.
#[inline]
pub fn is_same(old: &Bound<'_, PyAny>, new: &Bound<'_, PyAny>, echo: Echo) -> PyResult<bool> {
    let py = old.py();
    if old.is(new) {
        return Ok(true);
    }
    if let (Ok(old), Ok(new)) = (old.cast_exact::<PyFloat>(), new.cast_exact::<PyFloat>()) {
        return Ok(old
            .value()
            .partial_cmp(&new.value())
            .map_or(old.value().is_nan() && new.value().is_nan(), std::cmp::Ordering::is_eq));
    }
    let is_comparable = |value: &Bound<'_, PyAny>| {
        let is_container = || {
            value.is_instance_of::<PyList>()
                || value.is_instance_of::<PyTuple>()
                || value.is_instance_of::<PyDict>()
                || value.is_instance_of::<PySet>()
                || value.is_instance_of::<PyFrozenSet>()
        };
        PyResult::Ok(match () {
            () if value.is_none() || value.is_instance_of::<PyBool>() => false,
            () if value.is_instance_of::<PyInt>()
                || value.is_instance_of::<PyString>()
                || value.is_instance_of::<PyBytes>() =>
            {
                true
            }
            () if is_container() => echo == Echo::Ignore,
            () => value.get_type().is_subclass(NUMBER.get(py)?)?,
        })
    };
    if !is_comparable(old)? || !is_comparable(new)? {
        return Ok(false);
    }
    old.eq(new).or_else(|error| if error.is_instance_of::<PyException>(py) { Ok(false) } else { Err(error) })
}

/// Whether the object may have other contents than when it was last looked at. A model tells of its own changes.
fn may_change_unseen(value: &Bound<'_, PyAny>) -> bool {
    !object::claims_hash(value) && !ModelRef::of(value).is_ok_and(|model| model.is_some())
}

/// Whether no function could tell the two values apart. It runs no Python code.
#[inline]
pub fn is_identical(old: Option<&Bound<'_, PyAny>>, new: Option<&Bound<'_, PyAny>>) -> bool {
    let (Some(old), Some(new)) = (old, new) else { return old.is_none() && new.is_none() };
    match (object::exact_float(old), object::exact_float(new)) {
        (Some(old), Some(new)) => old.to_bits() == new.to_bits(),
        _ => object::are_equal(old, new) == Some(true),
    }
}

/// The same for two numbers, booleans or strings of one class. `None` for any other values.
#[inline]
pub fn are_identical_atoms(old: &Bound<'_, PyAny>, new: &Bound<'_, PyAny>) -> Option<bool> {
    if let Some(new) = object::small_int(new) {
        return Some(object::small_int(old)? == new);
    }
    if let Some(new) = object::exact_float(new) {
        return Some(object::exact_float(old).filter(|old| !old.is_nan())?.to_bits() == new.to_bits());
    }
    if old.is_instance_of::<PyBool>() && new.is_instance_of::<PyBool>() {
        return Some(old.is(new));
    }
    Some(object::str_equal(old.cast_exact().ok()?, new.cast_exact().ok()?))
}

/// Whether an assignment leaves the field's readers up to date. `obj.array += 1` assigns the same object, and does not.
#[inline]
pub fn is_idle_assignment(old: Option<&Bound<'_, PyAny>>, new: Option<&Bound<'_, PyAny>>) -> bool {
    is_identical(old, new) && new.is_none_or(|new| !may_change_unseen(new))
}

/// Whether the readers of a computed value's old result are still right for the new one.
///
/// This is the observers' rule, except where `==` would hide a change. Equal models are different sources, and a container
/// in both results equals itself even if it has been changed, which `in_place` says is possible.
pub fn is_same_result(old: &Bound<'_, PyAny>, new: &Bound<'_, PyAny>, in_place: bool) -> PyResult<bool> {
    if !in_place && object::are_equal(old, new).is_some() {
        return Ok(is_identical(Some(old), Some(new)));
    }
    if items_of(old).is_none() && !old.is(new) {
        return is_same_value(old, new);
    }
    let is_interchangeable = are_interchangeable(old, new, in_place, &mut FxHashSet::default());
    is_interchangeable
        .or_else(|error| if error.is_instance_of::<PyException>(old.py()) { Ok(false) } else { Err(error) })
}

/// Equal numbers can still be told apart: `1` and `1.0`, `0.0` and `-0.0`, `Decimal("5.0")` and `Decimal("5.00")`.
fn is_same_value(old: &Bound<'_, PyAny>, new: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(old.get_type().is(new.get_type()) && is_same(old, new, Echo::Ignore)? && looks_alike(old, new))
}

/// For two equal values of one class. `==` passes over a time's zone, for one, and `repr` does not.
fn looks_alike(old: &Bound<'_, PyAny>, new: &Bound<'_, PyAny>) -> bool {
    if let (Some(old), Some(new)) = (object::exact_float(old), object::exact_float(new)) {
        return old.is_nan() || old.to_bits() == new.to_bits();
    }
    is_atom(old)
        || old.is_exact_instance_of::<PyBytes>()
        || old.repr().and_then(|text| text.as_any().eq(new.repr()?)).unwrap_or(false)
}

fn are_interchangeable(
    old: &Bound<'_, PyAny>,
    new: &Bound<'_, PyAny>,
    in_place: bool,
    seen: &mut FxHashSet<(usize, usize)>,
) -> PyResult<bool> {
    if is_atom(old) || is_atom(new) {
        return is_same_value(old, new);
    }
    if old.is(new) && (!in_place || may_change_unseen(old)) {
        return Ok(!in_place);
    }
    if Checked::of(old).is_some() || !old.get_type().is(new.get_type()) {
        return Ok(false);
    }
    let (Some(old_parts), Some(new_parts)) = (parts_of(old)?, parts_of(new)?) else {
        return Ok(old.is(new)
            || (object::claims_hash(old) && ModelRef::of(old)?.is_none() && old.eq(new)? && looks_alike(old, new)));
    };
    if old_parts.len() != new_parts.len() {
        return Ok(false);
    }
    if !seen.insert((object::address(old), object::address(new))) {
        return Ok(true);
    }
    let is_plain = |it: &Bound<'_, PyAny>| it.is_exact_instance_of::<PyString>() || it.is_exact_instance_of::<PyInt>();
    if is_set(old) && old_parts.iter().chain(&new_parts).all(is_plain) {
        return old.eq(new);
    }
    let _nesting = Nesting::enter(old.py())?;
    for (old, new) in old_parts.iter().zip(&new_parts) {
        if !are_interchangeable(old, new, in_place, seen)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn is_set(value: &Bound<'_, PyAny>) -> bool {
    value.is_instance_of::<PySet>() || value.is_instance_of::<PyFrozenSet>()
}

/// The items of a built-in container, or the fields of a frozen model that compares by them.
fn parts_of<'py>(value: &Bound<'py, PyAny>) -> PyResult<Option<Vec<Bound<'py, PyAny>>>> {
    let Some(model) = ModelRef::of(value)? else { return Ok(items_of(value)) };
    let schema = model.schema();
    if !schema.keywords.frozen || !schema.keywords.eq || schema.has_stores {
        return Ok(None);
    }
    schema.fields.iter().map(|info| or_missing(value.py(), model.peek(info)?)).collect::<PyResult<_>>().map(Some)
}
