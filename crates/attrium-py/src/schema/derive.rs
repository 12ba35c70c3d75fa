//! Schemas for ordinary classes under `@managed`, derived from their descriptors.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::class_schema::{Declarations, FieldMap, Schema, Storage, insert_field};
use super::field::Field;
use super::keywords::Keywords;
use crate::ffi::class::{self, Namespace};
use crate::ffi::model::is_model_class;
use crate::ffi::{intern, object};
use crate::support::errors::DefinitionError;

pub fn schema_attribute(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_schema__")
}

pub fn keywords_attribute(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_keywords__")
}

/// Where a managed class keeps the descriptors of the slots that its fields have taken over.
pub fn members_attribute(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_members__")
}

pub fn member_of<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    class::lookup(class, members_attribute(class.py()))?;
    class::each_in_mro(class).find_map(|base| {
        let members = Namespace::of(&base).get(members_attribute(class.py()))?;
        members.cast::<PyDict>().ok()?.get_item(name).ok()?.filter(object::is_slot)
    })
}

/// What to do about a slotted class whose objects cannot be referred to weakly.
pub const WEAK_REFERENCES: &str =
    "weak references: add '__weakref__' to __slots__, or pass weakref_slot=True to @dataclass";

/// Refuses a slotted class whose objects lack what its promises need.
pub fn require_storage(py: Python<'_>, schema: &Schema) -> PyResult<()> {
    let class = schema.class.bind(py);
    if is_model_class(class) {
        return Ok(());
    }
    let refuse = |what: String| Err(DefinitionError::new_err(format!("{} needs {what}", class::name(class))));
    let (reactions, is_weak) = (&schema.reactions, class::has_weak_references(class));
    for info in &schema.fields {
        if info.storage == Storage::Dict && !class::has_instance_dict(class) {
            return refuse(format!("somewhere to keep {0}: add '{0}' to __slots__", info.name));
        }
        let binding = info.field.get().binding()?;
        let compiled = binding.compiled(py)?;
        let guards = compiled.validator.get().makes_containers && (compiled.rechecks || reactions.has_invariants());
        if !is_weak && (guards || binding.options.weak) {
            return refuse(format!("to watch {}, which takes {WEAK_REFERENCES}", info.name));
        }
    }
    if !is_weak && (!reactions.handlers.is_empty() || !reactions.deep_invariants.is_empty()) {
        return refuse(format!("to react to changes, which takes {WEAK_REFERENCES}"));
    }
    Ok(())
}

/// The schema of a managed class or of any subclass, made on first need.
#[inline]
pub fn managed_schema<'py>(class: &Bound<'py, PyType>) -> PyResult<Option<Bound<'py, Schema>>> {
    let py = class.py();
    match class::lookup(class, schema_attribute(py)) {
        None => Ok(None),
        Some(found) => match found.cast_into_exact::<Schema>() {
            Ok(schema) if schema.get().class.is(class) => Ok(Some(schema)),
            _ if is_model_class(class) || class::lookup(class, keywords_attribute(py)).is_none() => Ok(None),
            Ok(schema) if is_rebuilt_with_slots(class, &schema) => Err(DefinitionError::new_err(format!(
                "{} was made anew with slots, which lost its fields: put @managed above the other decorator",
                class::name(class)
            ))),
            _ => derive_schema(class).map(Some),
        },
    }
}

fn is_rebuilt_with_slots<'py>(class: &Bound<'py, PyType>, found: &Bound<'py, Schema>) -> bool {
    let (py, own) = (class.py(), Namespace::of(class));
    own.get(schema_attribute(py)).is_some_and(|it| it.is(found))
        && found.get().fields.iter().any(|info| own.get(info.name.bind(py)).is_some_and(|it| object::is_slot(&it)))
}

/// The fields of an ordinary class. One that a property extends is still there for `super()`.
pub fn declared_fields<'py>(class: &Bound<'py, PyType>) -> PyResult<FieldMap<'py>> {
    let mut fields = FieldMap::default();
    for base in class::mro(class).iter().rev().filter(|base| !class::is_immutable(base)) {
        for (_, value) in Namespace::of(base).items() {
            if let Ok(field) = value.cast::<Field>() {
                insert_field(&mut fields, field)?;
            }
        }
    }
    Ok(fields)
}

#[cold]
pub fn derive_schema<'py>(class: &Bound<'py, PyType>) -> PyResult<Bound<'py, Schema>> {
    let py = class.py();
    let own_keywords = |base: &Bound<'py, PyType>| {
        Namespace::of(base).get(keywords_attribute(py)).and_then(|given| given.cast_into().ok())
    };
    let given: Vec<_> =
        class::mro(class).iter().map(|base| own_keywords(base).unwrap_or_else(|| PyDict::new(py))).collect();
    let own = Declarations { keywords: PyDict::new(py).unbind(), fields: Vec::new(), slots: Vec::new(), awaited: None };
    let keywords = Keywords::resolve(&class::name(class), &given)?;
    let schema = Schema::assemble(class, &declared_fields(class)?, &rustc_hash::FxHashMap::default(), keywords, own)?;
    class::force_attribute(class, schema_attribute(py), Some(&schema))?;
    Ok(schema)
}
