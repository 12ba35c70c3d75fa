//! A new object that differs from another in some fields.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use smallvec::{SmallVec, smallvec};

use crate::ffi::model::{Instance, Phase};
use crate::ffi::{Arguments, class, object};
use crate::schema::{Storage, ValueSource};
use crate::state::ModelRef;
use crate::support::imports::COPY;
use crate::transaction::Origin;
use crate::write::construct;
use crate::{graph, store};

/// Return a new object with the given fields changed and checked.
///
/// >>> class Point(Model, frozen=True):
/// ...     x: int
/// ...     y: int
/// >>> replace(Point(1, 2), y=5)
/// Point(x=1, y=5)
#[pyfunction(signature = (obj, /, **changes))]
pub fn replace<'py>(obj: &Bound<'py, PyAny>, changes: Option<&Bound<'py, PyDict>>) -> PyResult<Bound<'py, PyAny>> {
    Arguments::unpack(&PyTuple::empty(obj.py()), changes, |changes| replace_method(obj, changes))
}

pub fn replace_method<'py>(obj: &Bound<'py, PyAny>, changes: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let py = obj.py();
    let [] = Arguments { positional: changes.positional, ..Arguments::default() }.exactly("__replace__")?;
    let original = ModelRef::behind(obj, "replace()")?;
    let obj = original.obj();
    // Only its constructor knows what to do with a dataclass's `InitVar`s.
    if !original.is_model()
        && let Some(own) = class::lookup(&obj.get_type(), crate::ffi::intern!(py, "__attrium_replace__"))
    {
        return own.call((obj,), changes.pack(py)?.1.as_ref());
    }
    let fields = &original.schema().fields;
    let mut given: SmallVec<[_; 16]> = smallvec![None; fields.len()];
    for (name, value) in changes.keywords() {
        given[construct::parameter(&original, name.cast()?)?] = Some(value);
    }
    // Only a managed class's own copy hooks know what else its instances hold.
    let new = if original.is_model() {
        Instance::allocate(&obj.get_type())?.object().clone()
    } else {
        COPY.get(py)?.call1((obj,))?
    };
    let model = ModelRef::require(&new, "replace()")?;
    carry_over_dict(&original, &new)?;
    if !original.is_model() {
        model.set_phase(Phase::Building)?;
        graph::stop_handlers(&model);
    }
    construct::build(&model, Origin::New, || {
        for (info, change) in fields.iter().zip(given) {
            match change {
                Some(value) => construct::put(&model, info, value, ValueSource::Given)?,
                None if original.is_model() || info.storage == Storage::Store => {
                    store::read_field(&original, info)?
                        .map_or(Ok(()), |value| construct::put(&model, info, &value, ValueSource::Kept))?;
                }
                None => {}
            }
        }
        if original.schema().has_stores {
            store::branch_off(&original, &model)?;
        }
        construct::post_init(&new)
    })?;
    Ok(new)
}

/// Builds a new object from values for its fields, without its `__init__`.
#[pyfunction(signature = (obj, values, /))]
pub fn fill<'py>(obj: &Bound<'py, PyAny>, values: &Bound<'py, PyDict>) -> PyResult<()> {
    let model = ModelRef::require(obj, "load()")?;
    construct::build(&model, Origin::New, || {
        for info in &model.schema().fields {
            match values.get_item(&info.name)? {
                Some(value) => construct::put(&model, info, &value, ValueSource::Given)?,
                None if info.field.get().options().derive.is_none() => drop(construct::apply_default(&model, info)?),
                None => {}
            }
        }
        construct::derive_defaults(&model).and_then(|()| construct::post_init(obj))
    })
}

/// Undeclared attributes come along, except what a `cached_property` or its like derived from the old values.
fn carry_over_dict<'py>(original: &ModelRef<'py>, new: &Bound<'py, PyAny>) -> PyResult<()> {
    let (Some(from), Some(to)) = (object::instance_dict(original.obj())?, object::instance_dict(new)?) else {
        return Ok(());
    };
    for (name, value) in from.iter().collect::<Vec<_>>() {
        let found = name.cast().ok().and_then(|name| class::lookup(&new.get_type(), name));
        if found.is_some_and(|found| object::has_getter(&found) && !object::has_setter(&found) && !found.is_callable())
        {
            to.call_method1("pop", (name, new.py().None()))?;
        } else if original.is_model() {
            to.set_item(name, value)?;
        }
    }
    Ok(())
}
