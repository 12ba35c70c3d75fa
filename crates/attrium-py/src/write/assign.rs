//! The one write path: may it be written, validate the value, then put it in place
//! under whatever batch, invariants and observers the object has.

use pyo3::exceptions::{PyAttributeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use super::{construct, standalone};
use crate::api::computed;
use crate::ffi::container::Checked;
use crate::ffi::model::Phase;
use crate::ffi::{class, object};
use crate::graph::{self, weak};
use crate::schema::{Field, FieldInfo, Schema, Storage, ValueSource};
use crate::state::ModelRef;
use crate::store;
use crate::support::errors::{ReadOnlyError, ReentryError, brief, class_name, dotted, no_attribute, suggestion, unset};
use crate::transaction::{self, Mutation};

/// `obj.name = value` on a model, or `del obj.name`.
pub fn set_attribute<'py>(
    obj: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let model = ModelRef::require(obj, "__setattr__")?;
    if let Some(info) = model.schema().find(name) {
        return assign(&model, info, value);
    }
    let name = &object::interned(name)?;
    if let Some(class) = value.filter(|_| name == "__class__") {
        return change_class(&model, name, class);
    }
    let found = class::lookup(&obj.get_type(), name);
    if !found.as_ref().is_some_and(object::has_setter) {
        if !model.schema().keywords.dict {
            return Err(undeclared(&model, name));
        }
        refuse_if_frozen(&model, name)?;
    }
    object::generic_set(obj, name, value)
}

pub fn refuse_if_frozen(model: &ModelRef<'_>, name: &Bound<'_, PyString>) -> PyResult<()> {
    if model.schema().keywords.frozen && model.phase() == Phase::Built {
        return Err(ReadOnlyError::new_err(format!(
            "{} cannot be changed: the object is frozen",
            dotted(model.obj(), name)
        )));
    }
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
            false => assign(model, info, value),
        },
        _ if left_out => standalone::put(field, obj, &Field::default_for(field, obj)?.ok_or_else(no_argument)?),
        _ => standalone::write(field, obj, value),
    }
}

pub fn assign<'py>(model: &ModelRef<'py>, info: &FieldInfo, value: Option<&Bound<'py, PyAny>>) -> PyResult<()> {
    let py = model.py();
    let field = info.field.bind(py);
    may_write(model, info)?;
    let Some(value) = value else {
        let why_not = match info.storage {
            Storage::Store => "it lives in a store; remove() deletes the whole record",
            _ if !field.get().options().deletable => "it is declared deletable=False",
            _ if model.held(info)?.is_none() => return Err(unset(model.obj(), info.name.bind(py))),
            _ => return place(model, info, None),
        };
        return Err(ReadOnlyError::new_err(format!(
            "{} cannot be deleted: {why_not}",
            dotted(model.obj(), info.name.bind(py))
        )));
    };
    // `obj.items += more` ends by assigning the container that it has just changed.
    if Checked::of(value).is_some() && model.held(info)?.is_some_and(|held| held.is(value)) {
        return Ok(());
    }
    let class = object::class_address(model.obj());
    let validated = Field::validate(field, Some(model.obj()), value, ValueSource::Given)?;
    if class != object::class_address(model.obj()) {
        return Err(ReentryError::new_err(format!("__class__ changed while {} was being checked", info.name)));
    }
    place(model, info, Some(validated))
}

#[inline]
fn may_write(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<()> {
    let phase = model.phase();
    if phase == Phase::Checking || (info.readonly && phase != Phase::Building) {
        let first_write_allowed =
            phase == Phase::Fresh || (info.field.get().options().set_once && !model.schema().keywords.frozen);
        if phase == Phase::Checking || !first_write_allowed || store::read_field(model, info)?.is_some() {
            return Err(not_writable(model.obj(), info.name.bind(model.py()), Some(model)));
        }
    }
    Ok(())
}

/// Why a read-only field, or any field of an object whose invariants are running, refuses a change.
#[cold]
pub fn not_writable(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>, model: Option<&ModelRef<'_>>) -> PyErr {
    let name = dotted(obj, name);
    match model {
        Some(model) if model.phase() == Phase::Checking => {
            ReentryError::new_err(format!("{name} cannot be written by an invariant"))
        }
        Some(model) if model.schema().keywords.frozen => {
            ReadOnlyError::new_err(format!("{name} cannot be changed: the object is frozen"))
        }
        _ => ReadOnlyError::new_err(format!("{name} is read-only")),
    }
}

/// Puts an validated value in the field, or empties it.
#[inline]
pub fn place<'py>(model: &ModelRef<'py>, info: &FieldInfo, new: Option<Bound<'py, PyAny>>) -> PyResult<()> {
    let is_stored = info.storage == Storage::Store;
    transaction::perform(model, info, |context| {
        let field = info.field.get();
        let is_heard = is_stored && context.is_observed(info.name.bind(model.py()));
        let stored_old = if is_heard { store::read_if_present(model, info)? } else { None };
        let held = new.as_ref().map(|new| weak::wrap(field, model.obj(), new)).transpose()?;
        let before = model.swap(info, held)?;
        let old = before.clone().map(|before| field.open(before)).or(stored_old);
        info.hand_over(model.py(), old.as_ref(), new.as_ref());
        let unbind = |value: Option<Bound<'py, PyAny>>| value.map(Bound::unbind);
        Ok(context.is_recorded().then(|| Mutation::Value {
            before: unbind(before),
            old: unbind(old),
            new: unbind(new),
        }))
    })
}

/// `obj.__class__ = other`: the values must satisfy the other class too.
#[cold]
fn change_class<'py>(model: &ModelRef<'py>, name: &Bound<'py, PyString>, class: &Bound<'py, PyAny>) -> PyResult<()> {
    let obj = model.obj();
    refuse_if_frozen(model, name)?;
    let places =
        |schema: &Schema| schema.fields.iter().map(|info| (info.name.as_ptr(), info.storage)).collect::<Vec<_>>();
    let has_same_fields = |other: &Schema| {
        other.fields.len() == model.schema().fields.len()
            && places(other).iter().all(|it| places(model.schema()).contains(it))
    };
    match class.cast::<PyType>().ok().map(Schema::of).transpose()?.flatten() {
        Some(other) if !other.get().keywords.mixin && has_same_fields(other.get()) => other.get().ready(obj.py())?,
        _ => {
            return Err(PyTypeError::new_err(format!(
                "__class__ must be a model class with the same fields as {}",
                class_name(obj)
            )));
        }
    }
    if transaction::is_held(model) {
        return Err(PyAttributeError::new_err("__class__ cannot be assigned inside a batch"));
    }
    let former = obj.get_type();
    object::generic_set(obj, name, Some(class))?;
    let changed = ModelRef::require(obj, "__class__")?;
    match construct::revalidate(&changed) {
        Ok(()) => graph::start_handlers(&changed),
        Err(error) => {
            object::generic_set(obj, name, Some(&former)).and_then(|()| computed::forget_caches(obj)).and(Err(error))
        }
    }
}
