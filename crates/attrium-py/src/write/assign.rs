//! Sends an assignment that arrives at `__setattr__` or at a descriptor to the write that it means.

use pyo3::exceptions::{PyAttributeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::pipeline::{self, Request};
use super::{class_change, construct, permission, standalone};
use crate::ffi::model::Phase;
use crate::ffi::{class, object};
use crate::schema::Field;
use crate::state::{ModelRef, Notifications};
use crate::support::dicts::dict_of;
use crate::support::errors::{brief, class_name, no_attribute, suggestion};
use crate::transaction::{self, Action};

/// `obj.name = value` on a model, or `del obj.name`.
pub fn set_attribute<'py>(
    obj: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let model = ModelRef::require(obj, "__setattr__")?;
    if let Some(info) = model.schema().find(name) {
        return pipeline::write(&model, info, Request::Assign(value));
    }
    let name = &object::interned(name)?;
    if let Some(class) = value.filter(|_| name == "__class__") {
        return class_change::change_class(&model, name, class);
    }
    let found = class::lookup(&obj.get_type(), name);
    if !found.as_ref().is_some_and(object::has_setter) {
        if !model.schema().keywords.dict {
            return Err(undeclared(&model, name));
        }
        permission::refuse_if_frozen(&model, name)?;
        return set_undeclared(&model, name, value);
    }
    object::generic_set(obj, name, value)
}

/// Nothing checks or observes such an attribute, but a rollback takes it back.
fn set_undeclared<'py>(
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let Some((transaction, state)) = transaction::for_attribute(model, name)? else {
        return object::generic_set(model.obj(), name, value);
    };
    let old = dict_of(model.obj())?.get_item(name)?.map(Bound::unbind);
    object::generic_set(model.obj(), name, value)?;
    transaction.record(&state, Action::Attribute { name: name.clone().unbind(), old }, Notifications::new());
    Ok(())
}

#[cold]
pub fn undeclared(model: &ModelRef<'_>, name: &Bound<'_, PyString>) -> PyErr {
    let hint = suggestion(name, model.schema().field_names());
    let message = format!("{} has no field {}{hint}", class_name(model.obj()), brief(name));
    // Given the object, Python would add a second suggestion.
    if hint.is_empty() { no_attribute(model.obj(), name, message) } else { PyAttributeError::new_err(message) }
}

/// A write that arrives at the field's own `__set__` or `__delete__`.
#[inline]
pub fn through_descriptor<'py>(
    field: &Bound<'py, Field>,
    obj: &Bound<'py, PyAny>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let name = field.get().binding()?.name.bind(obj.py());
    // A dataclass takes the descriptor for the default, and passes it when the argument is left out.
    let left_out = value.is_some_and(|value| {
        value.is_exact_instance_of::<Field>() && value.getattr("name").is_ok_and(|own| own.is(name))
    });
    let no_argument = || PyTypeError::new_err(format!("{}() is missing the argument '{name}'", class_name(obj)));
    match &ModelRef::of(obj)? {
        Some(model) if let Some(info) = model.schema().find(name) => match left_out {
            true if model.held(info)?.is_some() && model.phase() == Phase::Building => Ok(()),
            true => construct::apply_default(model, info)?.then_some(()).ok_or_else(no_argument),
            false => pipeline::write(model, info, Request::Assign(value)),
        },
        _ if left_out => standalone::put(field, obj, &Field::default_for(field, obj)?.ok_or_else(no_argument)?),
        _ => standalone::write(field, obj, value),
    }
}
