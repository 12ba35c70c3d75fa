//! What the metaclass does about writes to a model class, and about `isinstance`.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString, PyTuple, PyType};

use super::publish;
use crate::api::pickling;
use crate::ffi::class::{self, Namespace};
use crate::ffi::model::{self, Offset};
use crate::ffi::{Arguments, intern, meta, object};
use crate::schema::{Const, Declarations, Field, Reactions, Schema, schema_attribute};
use crate::support::errors::{DefinitionError, ReadOnlyError};
use crate::support::imports::ABC_INSTANCECHECK;

/// Refuses to replace a field or constant. `False` means that there is nothing left to do.
///
/// cloudpickle sets each attribute again, on a skeleton or on the original class.
#[pyfunction(signature = (class, name, /, *value))]
pub fn allows_class_write<'py>(
    class: &Bound<'py, PyType>,
    name: &Bound<'py, PyString>,
    value: &Bound<'py, PyTuple>,
) -> PyResult<bool> {
    let py = class.py();
    let value = value.as_slice().first();
    let Some(schema) = meta::data::<Schema>(class) else { return Ok(true) };
    let refuse = |what: &str| Err(ReadOnlyError::new_err(format!("{}.{name} is {what}", class::name(class))));
    if name.as_any().eq(schema_attribute(py))? {
        return value.map_or_else(|| refuse("attrium's own"), |own| fill_skeleton(&schema, own).map(|()| false));
    }
    if name == "__bases__" {
        return refuse("fixed, since the fields depend on it");
    }
    let current = class::lookup(class, name);
    let is_restored_field = value.is_some_and(|value| value.cast::<Field>().is_ok_and(|field| field.get().restored));
    let is_member = value.is_some_and(|value| {
        Offset::of_member(value).is_some() && value.getattr("__name__").is_ok_and(|own| own.eq(name).unwrap_or(false))
    });
    if schema.get().find(name).is_some() || schema.get().is_skeleton(py) {
        if is_restored_field
            || is_member
            || value.zip(current.as_ref()).is_some_and(|(value, current)| value.is(current))
        {
            return Ok(false);
        }
        if schema.get().find(name).is_some() {
            return refuse(
                "a field: replacing it on the class would remove its checks; a subclass can change its default",
            );
        }
    }
    if current.is_some_and(|current| current.is_instance_of::<Const>()) {
        return match value.and_then(|value| value.cast::<Const>().ok()) {
            Some(copy) if copy.get().restored => Ok(Namespace::of(class).get(name).is_none()),
            _ => refuse("a constant"),
        };
    }
    if value.is_some_and(PyAnyMethods::is_instance_of::<Field>) {
        return Err(DefinitionError::new_err(format!(
            "{}.{name}: a model's fields are fixed when the class is made",
            class::name(class)
        )));
    }
    Ok(true)
}

/// Takes note of an invariant, handler or computed value that was set on, or removed from, the class.
#[pyfunction(signature = (class, name, /))]
pub fn after_class_write<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>) -> PyResult<()> {
    let Some(schema) = meta::data::<Schema>(class) else { return Ok(()) };
    if name == "__subclasshook__" {
        allow_virtual_subclasses(class)?;
    }
    let value = Namespace::of(class).get(name);
    if let Some(value) = value.as_ref().filter(|value| Reactions::is_native_member(value)) {
        value.call_method1("__set_name__", (class, name))?;
    }
    // A mock in the place of an invariant or handler takes over its role, as an override does.
    let is_stand_in = value.as_ref().is_some_and(PyAnyMethods::is_callable) && schema.get().reactions.calls(name);
    if name == "__post_init__"
        || (schema.get().reactions.mentions(name) && !is_stand_in)
        || value.is_some_and(|value| Reactions::concerns(&value))
    {
        rederive(class, schema.get().own.copy(class.py()))?;
    }
    Ok(())
}

fn rederive(class: &Bound<'_, PyType>, own: Declarations) -> PyResult<()> {
    let py = class.py();
    let was_skeleton = meta::data::<Schema>(class).is_some_and(|old| !old.get().is_ready());
    let schema = Schema::for_model(class, own)?;
    publish::activate(&schema)?;
    if !schema.get().is_skeleton(py) {
        if was_skeleton {
            publish::describe_fields(schema.get(), class)?;
        } else {
            // Live instances need the write plans at once.
            schema.get().ready(py)?;
        }
    }
    for subclass in class::subclasses(class)? {
        if let Some(schema) = meta::data::<Schema>(&subclass) {
            rederive(&subclass, schema.get().own.copy(py))?;
        }
    }
    Ok(())
}

fn fill_skeleton(schema: &Bound<'_, Schema>, pickled: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = schema.py();
    if schema.get().own.awaited.is_none() {
        return Ok(());
    }
    let (keywords, fields): (Py<PyDict>, Vec<Py<Field>>) = pickled.extract()?;
    let mut own = Declarations { keywords, fields, ..schema.get().own.copy(py) };
    let early = own.awaited.take().map(|awaited| awaited.take(py)).unwrap_or_default();
    rederive(schema.get().class.bind(py), own)?;
    early.iter().try_for_each(|(obj, state)| pickling::set_state(obj.bind(py), state.bind(py)))
}

/// The slots that a skeleton of the class needs.
#[pyfunction(signature = (class, /))]
pub fn layout_of<'py>(class: &Bound<'py, PyType>) -> Vec<Bound<'py, PyString>> {
    let py = class.py();
    let schema = meta::data::<Schema>(class);
    let mut slots: Vec<_> =
        schema.iter().flat_map(|schema| &schema.get().own.slots).map(|(name, _)| name.bind(py).clone()).collect();
    let others = || class::mro(class).into_iter().skip(1);
    if class::has_instance_dict(class) && !others().any(|base| class::has_instance_dict(&base)) {
        slots.push(intern!(py, "__dict__").clone());
    }
    slots
}

fn virtual_mark(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_virtual__")
}

/// From now on `isinstance` against the class, or a base of it, asks `ABCMeta`.
#[pyfunction(signature = (class, /))]
pub fn allow_virtual_subclasses(class: &Bound<'_, PyType>) -> PyResult<()> {
    let yes = PyBool::new(class.py(), true);
    let mut open =
        class::mro(class).into_iter().filter(|base| model::is_model_class(base) && !class::is_immutable(base));
    open.try_for_each(|base| class::force_attribute(&base, virtual_mark(class.py()), Some(yes.as_any())))
}

/// The hooks of `collections.abc` answer only for their own classes.
pub fn inherits_subclass_hook(class: &Bound<'_, PyType>) -> bool {
    let py = class.py();
    let is_users = |base: &Bound<'_, PyType>| {
        base.module().is_ok_and(|module| module != "collections.abc" && module != "contextlib")
    };
    let mut bases = class::mro(class).into_iter().filter(|base| !class::is_immutable(base));
    bases.any(|base| Namespace::of(&base).get(intern!(py, "__subclasshook__")).is_some() && is_users(&base))
}

/// `isinstance` at `type`'s speed, until a virtual subclass makes `ABCMeta`'s way necessary.
pub fn instance_check<'py>(class: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let py = class.py();
    let [obj] = arguments.exactly("__instancecheck__")?;
    let class = class.cast::<PyType>()?;
    if Namespace::of(class).get(virtual_mark(py)).is_some() {
        return ABC_INSTANCECHECK.get(py)?.call1((class, obj));
    }
    let claimed = || {
        obj.getattr_opt(intern!(py, "__class__")).map(|claimed| claimed.and_then(|claimed| claimed.cast_into().ok()))
    };
    let answer = class::derives_from(&obj.get_type(), class)
        || claimed()?.is_some_and(|claimed| class::derives_from(&claimed, class));
    Ok(PyBool::new(py, answer).to_owned().into_any())
}

pub fn fast_instance_check<'py>(class: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Option<Bound<'py, PyAny>> {
    let py = class.py();
    let ([obj], []) = (arguments.positional, arguments.names) else { return None };
    let class = class.cast::<PyType>().ok()?;
    let is_instance = class::derives_from(&obj.get_type(), class);
    let is_final = is_instance || (class::lookup(class, virtual_mark(py)).is_none() && object::has_honest_class(obj));
    is_final.then(|| PyBool::new(py, is_instance).to_owned().into_any())
}
