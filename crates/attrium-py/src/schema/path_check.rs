//! Checks paths against the declared types, so that a misspelt one is not silently never hit.

use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyMemoryView, PyRange, PyString, PyType};

use super::class_schema::{FieldInfo, Schema};
use super::computed::{Computed, Tracking};
use super::constant::Const;
use super::delegate::Delegate;
use super::path_trie::PathTrie;
use crate::ffi::{class, intern};
use crate::support::errors::{DefinitionError, brief, suggestion};
use crate::support::imports::{COLLECTION, ITERATOR};
use crate::validate::{Kind, Validator};

/// What a name in a path stands for on a class.
pub enum Member<'a, 'py> {
    Field(&'a FieldInfo),
    Computed(Bound<'py, Computed>),
    Delegate(Bound<'py, Delegate>),
    Constant,
}

impl<'a, 'py> Member<'a, 'py> {
    pub fn of(schema: &'a Schema, name: &Bound<'py, PyString>) -> Option<Self> {
        if let Some(info) = schema.find(name) {
            return Some(Self::Field(info));
        }
        let found = class::lookup(schema.class.bind(name.py()), name)?;
        if found.is_instance_of::<Const>() {
            return Some(Self::Constant);
        }
        found.cast_into().map(Self::Computed).or_else(|other| other.into_inner().cast_into().map(Self::Delegate)).ok()
    }
}

/// Checks each computed value and `@on_change` method of a class.
pub fn check_paths(py: Python<'_>, schema: &Schema) -> PyResult<()> {
    // A mixin may name what only its subclasses declare.
    if schema.keywords.mixin {
        return Ok(());
    }
    let class_name = || class::name(schema.class.bind(py));
    for (name, computed) in &schema.reactions.computed {
        if let Tracking::Paths(trie) = &computed.get().tracking {
            check_trie(py, schema, trie, &format!("{}.{name}", class_name()))?;
        }
    }
    let mut handlers = schema.reactions.handlers.iter();
    handlers.try_for_each(|(name, trie)| check_trie(py, schema, trie, &format!("{}.{name}", class_name())))
}

pub fn check_trie(py: Python<'_>, schema: &Schema, trie: &PathTrie, user: &str) -> PyResult<()> {
    check_steps(py, &[schema], trie, user, &[])
}

/// A name has to exist on one of the classes that the value may have. `detours` are the delegates being spelled out.
fn check_steps(py: Python<'_>, schemas: &[&Schema], trie: &PathTrie, user: &str, detours: &[u64]) -> PyResult<()> {
    for step in &trie.steps {
        let name = step.name.bind(py);
        let members: Vec<_> = schemas.iter().filter_map(|schema| Member::of(schema, name)).collect();
        let owners = || schemas.iter().map(|schema| class::name(schema.class.bind(py))).collect::<Vec<_>>().join(" | ");
        if members.is_empty() {
            let computed =
                schemas.iter().flat_map(|schema| &schema.reactions.computed).map(|(name, _)| name.to_string());
            let hint = suggestion(name, schemas.iter().flat_map(|schema| schema.field_names()).chain(computed));
            return Err(DefinitionError::new_err(format!(
                "{user}: {} has no field or computed value {}{hint}",
                owners(),
                brief(name)
            )));
        }
        for (schema, member) in schemas.iter().filter_map(|schema| Some((schema, Member::of(schema, name)?))) {
            if let Member::Delegate(delegate) = member
                && !detours.contains(&delegate.get().serial)
                && let Some(trie) = step.through(&delegate)
            {
                check_steps(py, &[schema], &trie, user, &[detours, &[delegate.get().serial]].concat())?;
            }
        }
        let Some(next) = step.next.as_ref().filter(|next| !next.is_whole_tree()) else { continue };
        let mut holdings = Holdings::default();
        for member in members {
            match member {
                Member::Field(info) => holdings.add(py, info)?,
                _ => holdings.is_open = true,
            }
        }
        if holdings.is_open {
            continue;
        }
        if holdings.schemas.is_empty() {
            return Err(DefinitionError::new_err(format!(
                "{user}: a path cannot go on past {}.{name}, which holds no Model or @managed object",
                owners()
            )));
        }
        check_steps(py, &holdings.schemas.iter().map(Bound::get).collect::<Vec<_>>(), next, user, detours)?;
    }
    Ok(())
}

/// The classes with fields that a field's type mentions.
#[derive(Default)]
struct Holdings<'py> {
    schemas: Vec<Bound<'py, Schema>>,
    /// Whether the type leaves room for others.
    is_open: bool,
}

impl<'py> Holdings<'py> {
    fn add(&mut self, py: Python<'py>, info: &FieldInfo) -> PyResult<()> {
        for validator in Validator::reachable(info.field.get().binding()?.compiled_early(py)?.validator.bind(py)) {
            match &validator.get().kind {
                Kind::Instance(class) | Kind::Record(class, _) => match Schema::of(class.bind(py))? {
                    Some(schema) => self.schemas.push(schema),
                    None => {
                        self.is_open |=
                            class.bind(py).hasattr("__abstractmethods__")? || may_hold_objects(class.bind(py))?;
                    }
                },
                Kind::Builtin(class) => self.is_open |= may_hold_objects(class.bind(py))?,
                Kind::Any | Kind::Protocol(..) => self.is_open = true,
                _ => {}
            }
        }
        Ok(())
    }
}

/// Whether instances of the class are collections that a path goes through.
pub fn may_hold_objects(class: &Bound<'_, PyType>) -> PyResult<bool> {
    let py = class.py();
    let flat = [
        py.get_type::<PyString>(),
        py.get_type::<PyBytes>(),
        py.get_type::<PyByteArray>(),
        py.get_type::<PyMemoryView>(),
        py.get_type::<PyRange>(),
    ];
    Ok(class::lookup(class, intern!(py, "__len__")).is_some()
        && !flat.iter().any(|flat| class::derives_from(class, flat))
        && class.is_subclass(COLLECTION.get(py)?)?
        && !class.is_subclass(ITERATOR.get(py)?)?)
}
