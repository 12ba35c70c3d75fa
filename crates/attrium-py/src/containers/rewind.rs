//! A value as it was before some edits.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyList, PyTuple};
use rustc_hash::FxHashMap;

use super::edit::{Edit, Span, exchange};
use super::key_order;
use super::ownership::children;
use crate::ffi::container::{Checked, Shape};
use crate::ffi::{Nesting, object};
use crate::support::dicts;
use crate::support::retry::Retry;

type EditsByContainer<'a> = FxHashMap<usize, Vec<&'a Edit>>;

/// The value itself if none of the edits is inside it, and otherwise a plain copy with them taken back.
pub fn rewound<'py>(value: Bound<'py, PyAny>, edits: &[Py<Edit>]) -> PyResult<Bound<'py, PyAny>> {
    let mut by_container = EditsByContainer::default();
    for edit in edits.iter().map(Py::get) {
        by_container.entry(edit.container.as_ptr().addr()).or_default().push(edit);
    }
    let copy = if edits.is_empty() { None } else { rewind(&value, &by_container, &mut FxHashMap::default())? };
    Ok(copy.unwrap_or(value))
}

/// `None` where nothing changes. `done` has the answer for each container so far, which also ends cycles.
fn rewind<'py>(
    value: &Bound<'py, PyAny>,
    edits: &EditsByContainer<'_>,
    done: &mut FxHashMap<usize, Option<Bound<'py, PyAny>>>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let (py, address) = (value.py(), object::address(value));
    let checked = Checked::of(value);
    if checked.is_none() && !value.is_exact_instance_of::<PyTuple>() {
        return Ok(None);
    }
    if let Some(known) = done.get(&address) {
        return Ok(known.clone());
    }
    done.insert(address, None);
    let _nesting = Nesting::enter(py)?;
    let copy = checked.map_or(Shape::List, Checked::shape).builtin(py).call1((value,))?;
    let own = edits.get(&address).map_or(&[][..], Vec::as_slice);
    own.iter()
        .rev()
        .try_for_each(|edit| exchange(&copy, &edit.span, &edit.added, &edit.removed, &mut Retry::once()))?;
    if let Some(index) = checked.and_then(Checked::key_order) {
        key_order::sort(copy.cast()?, &earlier_index(&index, own)?, &mut Retry::once())?;
    }
    let mut is_changed = !own.is_empty();
    for (position, (key, child)) in children(&copy).into_iter().enumerate() {
        if let Some(earlier) = rewind(&child, edits, done)? {
            copy.set_item(key.unwrap_or_else(|| PyInt::new(py, position).into_any()), earlier)?;
            is_changed = true;
        }
    }
    let copy = if checked.is_some() { copy } else { copy.cast::<PyList>()?.to_tuple().into_any() };
    done.insert(address, is_changed.then(|| copy.clone()));
    Ok(is_changed.then_some(copy))
}

fn earlier_index<'py>(index: &Bound<'py, PyDict>, edits: &[&Edit]) -> PyResult<Bound<'py, PyDict>> {
    let earlier = index.copy()?;
    for edit in edits.iter().rev() {
        let Span::Delete(ranks) = &edit.span else { continue };
        for key in edit.removed.iter().step_by(2) {
            dicts::discard(&earlier, key.bind(index.py()))?;
        }
        edit.removed.iter().step_by(2).zip(ranks).try_for_each(|(key, rank)| earlier.set_item(key, (rank, key)))?;
    }
    Ok(earlier)
}
