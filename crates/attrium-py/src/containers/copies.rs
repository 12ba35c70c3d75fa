//! Copies of values that leave a field: for pickles, for stores, and back from stores.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PySet, PyTuple};

use crate::ffi::Nesting;
use crate::ffi::container::{Checked, Owner, Ownership, Shape};
use crate::validate::Validator;

/// The value with the field's own checked containers made plain.
pub fn plain_copy<'py>(field: &Bound<'py, PyAny>, value: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let own = |value: &Bound<'py, PyAny>| {
        Checked::of(value)
            .filter(|it| it.owned_by().is_some_and(|owned_by| owned_by.field.is(field)))
            .map(Checked::shape)
    };
    rebuild(value, &own, &|shape, original| match Checked::of(original).and_then(Checked::fallback) {
        Some(fallback) => fallback.call_method0("copy"),
        None => shape.builtin(field.py()).call0(),
    })
}

/// The value as plain containers that share nothing with it.
pub fn plain_throughout(value: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    let py = value.py();
    rebuild(value, &shape_of, &|shape, _| shape.builtin(py).call0())
}

/// The value with each container, however it is annotated, refusing changes that the store would never see.
pub fn snapshot<'py>(field: &Bound<'py, PyAny>, value: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    rebuild(value, &shape_of, &|shape, _| {
        let made = Checked::create(shape, Validator::any(field.py())?.as_any(), Owner { field, owner: None })?;
        Checked::of(&made).inspect(|made| made.set_ownership(Ownership::Snapshot, 0));
        Ok(made)
    })
}

fn shape_of(value: &Bound<'_, PyAny>) -> Option<Shape> {
    let is_builtin = |shape: &Shape| value.get_type().is(shape.builtin(value.py()));
    Checked::of(value)
        .map(Checked::shape)
        .or_else(|| [Shape::List, Shape::Dict, Shape::Set].into_iter().find(is_builtin))
}

fn rebuild<'py>(
    value: Bound<'py, PyAny>,
    select: &impl Fn(&Bound<'py, PyAny>) -> Option<Shape>,
    empty: &impl Fn(Shape, &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let py = value.py();
    let shape = select(&value);
    if shape.is_none() && !value.is_exact_instance_of::<PyTuple>() {
        return Ok(value);
    }
    let _nesting = Nesting::enter(py)?;
    let Some(shape) = shape else {
        let given = value.cast::<PyTuple>()?;
        let items = given.iter().map(|item| rebuild(item, select, empty)).collect::<PyResult<Vec<_>>>()?;
        let is_unchanged = items.iter().zip(given).all(|(new, old)| new.is(old));
        return if is_unchanged { Ok(value) } else { Ok(PyTuple::new(py, items)?.into_any()) };
    };
    let copy = empty(shape, &value)?;
    match shape {
        Shape::List => {
            let list = copy.cast::<PyList>()?;
            value.cast::<PyList>()?.iter().try_for_each(|item| list.append(rebuild(item, select, empty)?))?;
        }
        Shape::Dict => {
            let dict = copy.cast::<PyDict>()?;
            let entries: Vec<_> = value.cast::<PyDict>()?.iter().collect();
            entries.into_iter().try_for_each(|(key, item)| dict.set_item(key, rebuild(item, select, empty)?))?;
        }
        Shape::Set => drop(py.get_type::<PySet>().call_method1(crate::ffi::intern!(py, "update"), (&copy, value))?),
    }
    Ok(copy)
}
