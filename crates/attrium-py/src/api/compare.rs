//! Equality, ordering and hashing by field values.

use std::hash::Hasher;

use pyo3::basic::CompareOp;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFrozenSet, PyList, PySet, PyTuple};
use rustc_hash::FxHasher;

use crate::ffi::model::Instance;
use crate::ffi::recording::is_recording;
use crate::ffi::{Nesting, object};
use crate::graph::is_atom;
use crate::schema::{Schema, Storage};
use crate::state::ModelRef;
use crate::store;
use crate::support::errors::unset;

/// For two objects of one class, while their values are plain.
#[inline]
pub fn fast_equal<'py>(this: &Instance<'py>, other: &Instance<'py>) -> Option<bool> {
    let schema = this.class_data::<Schema>().filter(|schema| schema.get().keywords.eq && !is_recording())?;
    for info in schema.get().fields.iter().filter(|info| info.compared) {
        let (Storage::Slot(offset), false) = (info.storage, info.has_comparator) else { return None };
        if !object::are_equal(&this.get(offset)?, &other.get(offset)?)? {
            return Some(false);
        }
    }
    Some(true)
}

pub fn compare<'py>(this: &Bound<'py, PyAny>, other: &Bound<'py, PyAny>, op: CompareOp) -> PyResult<Bound<'py, PyAny>> {
    let py = this.py();
    let answer = |yes: bool| Ok(PyBool::new(py, yes).to_owned().into_any());
    let is_equality = matches!(op, CompareOp::Eq | CompareOp::Ne);
    let (left, right) = match (ModelRef::of(this)?, this.get_type_ptr() == other.get_type_ptr()) {
        (Some(left), true) if if is_equality { left.schema().keywords.eq } else { left.schema().keywords.order } => {
            (left, ModelRef::require(other, "comparison")?)
        }
        _ => return Ok(py.NotImplemented().into_bound(py)),
    };
    let (mut ours, mut others) = (store::FieldReader::new(&left), store::FieldReader::new(&right));
    for info in left.schema().fields.iter().filter(|info| info.compared && !this.is(other)) {
        match (ours.read(info)?, others.read(info)?) {
            (None, None) => {}
            (Some(mine), Some(theirs)) if mine.is(&theirs) => {}
            (Some(mine), Some(theirs)) => {
                let _nesting = (!is_atom(&mine)).then(|| Nesting::enter(py)).transpose()?;
                let is_equal = match &info.field.get().options().comparator {
                    Some(comparator) => comparator.bind(py).call1((&mine, &theirs))?.is_truthy()?,
                    None => mine.eq(&theirs)?,
                };
                if !is_equal {
                    return if is_equality {
                        answer(matches!(op, CompareOp::Ne))
                    } else {
                        mine.rich_compare(theirs, op)
                    };
                }
            }
            _ if is_equality => return answer(matches!(op, CompareOp::Ne)),
            (mine, _) => return Err(unset(if mine.is_none() { this } else { other }, info.name.bind(py))),
        }
    }
    answer(op.matches(std::cmp::Ordering::Equal))
}

/// One of the four orderings, by its name.
#[pyfunction(signature = (name, left, right, /))]
pub fn ordered<'py>(name: &str, left: &Bound<'py, PyAny>, right: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let op = match name {
        "lt" => CompareOp::Lt,
        "le" => CompareOp::Le,
        "gt" => CompareOp::Gt,
        _ => CompareOp::Ge,
    };
    compare(left, right, op)
}

pub fn hash(this: &Bound<'_, PyAny>) -> PyResult<isize> {
    let model = ModelRef::require(this, "__hash__")?;
    let mut hasher = FxHasher::default();
    // Someone else may change what a store holds, and a hash must not change. What a function finds equal may hash apart.
    for info in
        model.schema().fields.iter().filter(|it| it.compared && it.storage != Storage::Store && !it.has_comparator)
    {
        hasher.write_isize(model.held(info)?.map_or(Ok(0), |value| by_content(&value))?);
    }
    Ok(finished(&hasher))
}

#[expect(clippy::cast_possible_truncation, reason = "any bits of a hash will do")]
fn finished(hasher: &FxHasher) -> isize {
    hasher.finish().cast_signed() as isize
}

fn by_content(value: &Bound<'_, PyAny>) -> PyResult<isize> {
    if is_atom(value) {
        return value.hash();
    }
    let _nesting = Nesting::enter(value.py())?;
    let mut hasher = FxHasher::default();
    if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() {
        for item in value.try_iter()? {
            hasher.write_isize(by_content(&item?)?);
        }
    } else if let Ok(dict) = value.cast::<PyDict>() {
        // A sum, because equal dicts may differ in order.
        let mut sum = 0_isize;
        for (key, item) in dict.iter().collect::<Vec<_>>() {
            let mut pair = FxHasher::default();
            pair.write_isize(key.hash()?);
            pair.write_isize(by_content(&item)?);
            sum = sum.wrapping_add(finished(&pair));
        }
        hasher.write_isize(sum);
    } else if value.is_instance_of::<PySet>() {
        return value.py().get_type::<PyFrozenSet>().call1((value,))?.hash();
    } else {
        return value.hash();
    }
    Ok(finished(&hasher))
}
