//! `@managed`: turns the annotations of an ordinary class into fields, and guards its instances.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::builder::{is_descriptor, refuse_annotated_const};
use super::publish::hidden_field;
use crate::ffi::class::{self, Namespace};
use crate::ffi::model::{Phase, is_model_class};
use crate::ffi::{intern, object};
use crate::schema::{Field, declared_fields, derive_schema, keywords_attribute, members_attribute};
use crate::state::ModelRef;
use crate::support::errors::DefinitionError;
use crate::write::{assign, permission};

/// Turns `annotations` into fields of the class, in place. Returns whether it is sealed or frozen.
///
/// Without `keywords` the class is an undecorated subclass, where only inherited fields are declared again. `values` are
/// those of the class body that another decorator has taken, or will take, off the class.
#[pyfunction(signature = (class, annotations, values, keywords, /))]
pub fn manage<'py>(
    class: &Bound<'py, PyType>,
    annotations: &Bound<'py, PyDict>,
    values: &Bound<'py, PyDict>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<bool> {
    let py = class.py();
    let class_name = class::name(class);
    if is_model_class(class) {
        return Err(DefinitionError::new_err(format!("{class_name} is a Model, so it needs no @managed")));
    }
    if class::derives_from(class, &py.get_type::<PyType>()) {
        return Err(DefinitionError::new_err(format!("@managed cannot take {class_name}, a metaclass: use @checked")));
    }
    let namespace = Namespace::of(class);
    let members = match namespace.get(members_attribute(py)) {
        Some(earlier) => earlier.cast::<PyDict>()?.copy()?,
        None => PyDict::new(py),
    };
    let inherited =
        |name: &Bound<'py, PyString>| class::mro(class).iter().skip(1).find_map(|base| Namespace::of(base).get(name));
    let mut declared = Vec::new();
    for (name, annotation) in annotations.iter().collect::<Vec<_>>() {
        let name = object::interned(name.cast()?)?;
        let (mut value, mut base) = (namespace.get(&name), inherited(&name));
        if let Some(slot) = [value.take_if(|it| object::is_slot(it)), base.take_if(|it| object::is_slot(it))]
            .into_iter()
            .flatten()
            .next()
        {
            members.set_item(&name, slot)?;
        }
        let value = values.get_item(&name)?.filter(|_| !value.as_ref().is_some_and(is_descriptor)).or(value);
        refuse_annotated_const(&class_name, &name, value.as_ref())?;
        let base_field = base.as_ref().and_then(|base| base.cast::<Field>().ok());
        let field = match &value {
            Some(value)
                if let Ok(field) = value.cast::<Field>()
                    && !values.contains(&name)? =>
            {
                field.clone()
            }
            _ if value.as_ref().or(base.as_ref()).is_some_and(is_descriptor) => continue,
            _ if keywords.is_none() && (base_field.is_none() || value.as_ref().is_some_and(is_dataclass_field)) => {
                continue;
            }
            _ => Field::declare(
                class,
                &name,
                &annotation,
                value.as_ref().or(base.as_ref().filter(|_| base_field.is_none())),
                base_field,
            )?,
        };
        Field::compile_if_resolvable(&field)?;
        declared.push((name, field));
    }
    for (name, value) in namespace.items() {
        if let Some(Ok(base)) = inherited(&name).map(Bound::cast_into::<Field>)
            && !value.is_instance_of::<Field>()
            && !annotations.contains(&name)?
        {
            if object::is_slot(&value) {
                members.set_item(&name, value)?;
                declared.push((name, base));
            } else if !is_descriptor(&value) {
                return Err(hidden_field(class, &name, base.get().binding()?.owner.bind(py)));
            }
        }
    }
    for field in declared_fields(class)?.values().filter(|_| namespace.get(intern!(py, "__orig_bases__")).is_some()) {
        let name = field.get().binding()?.name.bind(py);
        if !annotations.contains(name)? && class::lookup(class, name).is_some_and(|found| found.is(field)) {
            declared.extend(field.get().narrowed_for(class)?.map(|narrowed| (name.clone(), narrowed)));
        }
    }
    if !members.is_empty() {
        class::force_attribute(class, members_attribute(py), Some(&members))?;
    }
    for (name, field) in declared {
        // Set afresh, so that the class lists its fields in the order of their annotations.
        if namespace.get(&name).is_some() {
            class::force_attribute(class, &name, None)?;
        }
        class::force_attribute(class, &name, Some(&field))?;
    }
    if let Some(keywords) = keywords {
        class::force_attribute(class, keywords_attribute(py), Some(keywords.copy()?.as_any()))?;
    }
    let schema = derive_schema(class)?;
    // A subclass is seen before its own decorators have added their fields.
    if keywords.is_some() {
        schema.get().check_definition(py)?;
    }
    Ok(schema.get().keywords.sealed || schema.get().keywords.frozen)
}

fn is_dataclass_field(value: &Bound<'_, PyAny>) -> bool {
    value.get_type().fully_qualified_name().is_ok_and(|name| name == "dataclasses.Field")
}

/// Refuses a write that a sealed or frozen object must not take. Descriptors answer for themselves.
#[pyfunction(signature = (obj, name, /))]
pub fn guard_attribute<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<()> {
    let model = ModelRef::require(obj, "__setattr__")?;
    let found = class::lookup(&obj.get_type(), name);
    // Python code sets these on any exception that passes through it.
    let is_exception_detail =
        obj.is_instance_of::<pyo3::exceptions::PyBaseException>() && name.to_string_lossy().starts_with("__");
    let is_slot = found.as_ref().is_some_and(|found| class::name(&found.get_type()) == "member_descriptor");
    if model.phase() != Phase::Built
        || is_exception_detail
        || (found.as_ref().is_some_and(object::has_setter) && !is_slot)
    {
        return Ok(());
    }
    permission::refuse_if_frozen(&model, name)?;
    if model.schema().keywords.sealed
        && found.is_none()
        && !object::instance_dict(obj)?.map_or(Ok(false), |it| it.contains(name))?
    {
        return Err(assign::undeclared(&model, name));
    }
    Ok(())
}
