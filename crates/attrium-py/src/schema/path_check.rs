//! Checks paths against the declared types, so that a misspelt one is not silently never hit.

use pyo3::prelude::*;
use pyo3::types::PyString;

use super::class_schema::{FieldInfo, Schema};
use super::computed::Computed;
use super::constant::Const;
use super::delegate::Delegate;
use super::path_trie::PathTrie;
use crate::ffi::class;
use crate::support::errors::{DefinitionError, brief, suggestion};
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
        let user = format!("{}.{name}", class_name());
        if computed.get().is_bare() {
            refuse_hidden_dependencies(py, schema, &user)?;
        }
        check_route(py, schema, &computed.get().route, &user)?;
    }
    let mut handlers = schema.reactions.handlers.iter();
    handlers.try_for_each(|(name, route)| check_route(py, schema, route, &format!("{}.{name}", class_name())))
}

pub fn check_route(py: Python<'_>, schema: &Schema, route: &PathTrie, user: &str) -> PyResult<()> {
    check_steps(py, &[schema], route, user, &[])
}

/// A name has to exist on one of the classes that the value may have. `detours` are the delegates being spelled out.
fn check_steps(py: Python<'_>, schemas: &[&Schema], route: &PathTrie, user: &str, detours: &[u64]) -> PyResult<()> {
    for step in &route.steps {
        let Some(name) = step.name.as_ref().map(|name| name.bind(py)) else { continue };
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
                && let Some(route) = step.through(&delegate)
            {
                check_steps(py, &[schema], &route, user, &[detours, &[delegate.get().serial]].concat())?;
            }
        }
        let Some(next) = &step.next else { continue };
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
        for validator in Validator::reachable(info.field.get().binding()?.compiled(py)?.validator.bind(py)) {
            match &validator.get().kind {
                Kind::Instance(class) => match Schema::of(class.bind(py))? {
                    Some(schema) => self.schemas.push(schema),
                    None => self.is_open |= class.bind(py).hasattr("__abstractmethods__")?,
                },
                Kind::Any | Kind::Protocol(..) => self.is_open = true,
                _ => {}
            }
        }
        Ok(())
    }
}

fn refuse_hidden_dependencies(py: Python<'_>, schema: &Schema, user: &str) -> PyResult<()> {
    let (mut paths, mut culprit) = (Vec::new(), None);
    for info in &schema.fields {
        let mut holdings = Holdings::default();
        holdings.add(py, info)?;
        let inner: Vec<_> = holdings.schemas.iter().flat_map(|inner| inner.get().field_names()).collect();
        if !holdings.schemas.is_empty() {
            culprit = culprit.or(Some(&info.name));
        }
        if inner.is_empty() {
            paths.push(format!("\"{}\"", info.name));
        }
        paths.extend(inner.iter().map(|inner| format!("\"{}.{inner}\"", info.name)));
    }
    let Some(culprit) = culprit else { return Ok(()) };
    Err(DefinitionError::new_err(format!(
        "{user} could go stale, since {culprit} can hold another model: write @computed(depends_on=({},)), keeping the paths that it reads",
        paths.join(", ")
    )))
}
