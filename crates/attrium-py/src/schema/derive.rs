//! Schemas for ordinary classes under `@managed`, derived from their descriptors.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::class_schema::{Declarations, FieldMap, Schema, insert_field};
use super::field::Field;
use super::keywords::Keywords;
use crate::ffi::class::{self, Namespace};
use crate::ffi::model::is_model_class;

pub fn schema_attribute(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_schema__")
}

pub fn keywords_attribute(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_keywords__")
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
            _ => derive_schema(class).map(Some),
        },
    }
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
