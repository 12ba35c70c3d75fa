//! All that the extension knows about one class.

use std::sync::OnceLock;

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::derive::{managed_schema, member_of, require_storage};
use super::field::Field;
use super::keywords::Keywords;
use super::name_table::NameTable;
use super::options::StorageOption;
use super::path_check::check_paths;
use super::plan::{BuildPlan, Surroundings, WritePlan};
use super::reactions::Reactions;
use crate::containers::ownership;
use crate::ffi::container::Ownership;
use crate::ffi::model::Offset;
use crate::ffi::{GilCell, class, meta, object};
use crate::support::errors::{DefinitionError, UnresolvedName};
use crate::support::functions::refuse_async;

/// The fields, keywords and reactions of a model or a managed class, with what is inherited merged in.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Schema {
    pub fields: Box<[FieldInfo]>,
    table: NameTable,
    /// The fields that outside data may name, by their keys.
    keys: rustc_hash::FxHashMap<Box<str>, usize>,
    /// Indexes of the entries that the constructor takes by position.
    pub positional: Box<[usize]>,
    pub class: Py<PyType>,
    pub keywords: Keywords,
    pub reactions: Reactions,
    pub has_stores: bool,
    /// Whether anything about an object depends on its being built.
    pub is_phased: bool,
    pub build_plan: BuildPlan,
    pub own: Declarations,
    /// Set once each annotation is resolved and each path checked.
    prepared: OnceLock<()>,
}

/// What a class contributes itself, from which its schema and its subclasses' are derived.
pub struct Declarations {
    pub keywords: Py<PyDict>,
    pub fields: Vec<Py<Field>>,
    pub slots: Vec<(Py<PyString>, Offset)>,
    /// `Some` in a skeleton that cloudpickle has yet to fill in: the instances
    /// that were loaded meanwhile, each with its state.
    pub awaited: Option<GilCell<Vec<Awaited>>>,
}

type Awaited = (Py<PyAny>, Py<PyAny>);

/// A field as one class has it. The `Field` itself can be shared by several classes.
#[expect(clippy::struct_excessive_bools, reason = "each is read on its own on a hot path")]
pub struct FieldInfo {
    pub name: Py<PyString>,
    pub storage: Storage,
    /// Set at first need, since it takes the compiled validator.
    plan: OnceLock<WritePlan>,
    pub field: Py<Field>,
    /// With [`Storage::Member`], the descriptor that `__slots__` made.
    pub member: Option<Py<PyAny>>,
    pub readonly: bool,
    pub init: bool,
    /// Public and strongly held, so part of `asdict`.
    pub exported: bool,
    pub compared: bool,
    pub has_comparator: bool,
    /// Its name in outside data: as an object, as text, and as JSON.
    pub key: Py<PyString>,
    pub key_text: Box<str>,
    pub key_json: Box<str>,
    /// Whether outside data may set it.
    pub is_loaded: bool,
    /// Exported, or private and yet needed to load the object again.
    pub is_dumped: bool,
}

/// Where a field's value is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Slot(Offset),
    /// The instance's `__dict__`; nowhere, in a mixin.
    Dict,
    /// An entry in the `__slots__` of a managed class.
    Member,
    Store,
}

impl Declarations {
    pub fn copy(&self, py: Python<'_>) -> Self {
        Self {
            keywords: self.keywords.clone_ref(py),
            fields: self.fields.iter().map(|field| field.clone_ref(py)).collect(),
            slots: self.slots.iter().map(|(name, offset)| (name.clone_ref(py), *offset)).collect(),
            awaited: self.awaited.as_ref().map(|awaited| GilCell::new(awaited.take(py))),
        }
    }
}

/// Fields by the address of their interned names, in the order of first declaration.
pub type FieldMap<'py> = IndexMap<usize, Bound<'py, Field>, rustc_hash::FxBuildHasher>;

pub fn insert_field<'py>(fields: &mut FieldMap<'py>, field: &Bound<'py, Field>) -> PyResult<()> {
    fields.insert(field.get().binding()?.name.as_ptr().addr(), field.clone());
    Ok(())
}

impl Schema {
    #[inline]
    pub fn of<'py>(class: &Bound<'py, PyType>) -> PyResult<Option<Bound<'py, Self>>> {
        meta::data(class).map_or_else(|| managed_schema(class), |schema| Ok(Some(schema)))
    }

    /// The schemas of a model's bases, nearest first.
    pub fn of_bases<'py>(class: &Bound<'py, PyType>) -> Vec<Bound<'py, Self>> {
        class::mro(class).iter().filter(|base| !base.is(class)).filter_map(meta::data).collect()
    }

    /// In a diamond, the declaration that is first in the MRO wins.
    pub fn inherited_fields<'py>(bases: &[Bound<'py, Self>]) -> PyResult<FieldMap<'py>> {
        let mut fields = FieldMap::default();
        for base in bases.iter().rev() {
            base.get().own.fields.iter().try_for_each(|field| insert_field(&mut fields, field.bind(base.py())))?;
        }
        Ok(fields)
    }

    pub fn for_model<'py>(class: &Bound<'py, PyType>, own: Declarations) -> PyResult<Bound<'py, Self>> {
        let py = class.py();
        let bases = Self::of_bases(class);
        let mut fields = Self::inherited_fields(&bases)?;
        own.fields.iter().try_for_each(|field| insert_field(&mut fields, field.bind(py)))?;
        let all = || std::iter::once(&own).chain(bases.iter().map(|base| &base.get().own));
        let given: Vec<_> = all().map(|own| own.keywords.bind(py).clone()).collect();
        let offsets = all().flat_map(|own| &own.slots).map(|(name, offset)| (name.as_ptr().addr(), *offset)).collect();
        Self::assemble(class, &fields, &offsets, Keywords::resolve(&class::name(class), &given)?, own)
    }

    pub fn assemble<'py>(
        class: &Bound<'py, PyType>,
        fields: &FieldMap<'py>,
        offsets: &rustc_hash::FxHashMap<usize, Offset>,
        keywords: Keywords,
        own: Declarations,
    ) -> PyResult<Bound<'py, Self>> {
        let py = class.py();
        let reactions = Reactions::gather(class)?;
        let info = |(address, field): (&usize, &Bound<'py, Field>)| {
            let options = field.get().options();
            let private = field.get().is_private(py);
            let name = field.get().binding()?.name.bind(py);
            let member = member_of(class, name).map(Bound::unbind);
            let storage = match options.storage {
                StorageOption::Store(_) => Storage::Store,
                StorageOption::Inherited if keywords.store.is_some() && !options.key && !options.weak => Storage::Store,
                _ if member.is_some() => Storage::Member,
                _ => offsets.get(address).map_or(Storage::Dict, |offset| Storage::Slot(*offset)),
            };
            let readonly = keywords.frozen || options.is_readonly();
            let exported = !private && !options.weak;
            let key = options.alias.as_ref().map_or(name, |alias| alias.bind(py));
            Ok(FieldInfo {
                key: key.clone().unbind(),
                key_text: key.to_string_lossy().into(),
                key_json: serde_json::Value::from(key.to_string_lossy()).to_string().into(),
                is_loaded: exported || options.init.unwrap_or(!private),
                is_dumped: exported || (options.init == Some(true) && !options.weak && !options.has_default()),
                has_comparator: options.comparator.is_some(),
                name: name.clone().unbind(),
                member,
                storage,
                plan: OnceLock::new(),
                field: field.clone().unbind(),
                readonly,
                init: options.init.unwrap_or(!private),
                exported,
                compared: exported && options.compare,
            })
        };
        let fields = fields.iter().map(info).collect::<PyResult<Box<[FieldInfo]>>>()?;
        let is_positional = |info: &FieldInfo| info.init && !info.field.get().is_keyword_only(py);
        let is_stored = |info: &FieldInfo| {
            info.storage == Storage::Store || (info.field.get().options().key && keywords.store.is_some())
        };
        let has_stores = fields.iter().any(is_stored);
        let mut keys = rustc_hash::FxHashMap::default();
        for (index, info) in fields.iter().enumerate().filter(|(_, info)| info.is_loaded) {
            if let Some(other) = keys.insert(info.key_text.clone(), index) {
                let (class, other) = (class::name(class), &fields[other].name);
                return Err(DefinitionError::new_err(format!(
                    "{class}.{other} and {class}.{} have the same alias",
                    info.name
                )));
            }
        }
        if let Some(method) = class::lookup(class, crate::ffi::intern!(py, "__post_init__")) {
            refuse_async(&format!("{}.__post_init__", class::name(class)), &method)?;
        }
        let schema = Self {
            keys,
            table: NameTable::new(fields.iter().map(|info| info.name.bind(py))),
            positional: (0..fields.len()).filter(|index| is_positional(&fields[*index])).collect(),
            class: class.clone().unbind(),
            has_stores,
            is_phased: has_stores
                || keywords.frozen
                || keywords.sealed
                || reactions.has_invariants()
                || !reactions.handlers.is_empty()
                || fields.iter().any(|info| info.readonly),
            build_plan: if has_stores { BuildPlan::General } else { BuildPlan::new(class, &fields, &reactions) },
            fields,
            keywords,
            reactions,
            own,
            prepared: OnceLock::new(),
        };
        Bound::new(py, schema)
    }

    #[inline]
    pub fn position(&self, name: &Bound<'_, PyString>) -> Option<usize> {
        self.table.find(name, |index| {
            self.fields.get(index).is_some_and(|info| object::str_equal(info.name.bind(name.py()), name))
        })
    }

    #[inline]
    pub fn find(&self, name: &Bound<'_, PyString>) -> Option<&FieldInfo> {
        self.fields.get(self.position(name)?)
    }

    pub fn find_key(&self, key: &str) -> Option<(usize, &FieldInfo)> {
        self.keys.get(key).map(|index| (*index, &self.fields[*index]))
    }

    pub fn keys(&self) -> impl Iterator<Item = String> {
        self.fields.iter().filter(|info| info.is_loaded).map(|info| info.key_text.to_string())
    }

    #[inline]
    pub fn plan<'a>(&self, py: Python<'_>, info: &'a FieldInfo) -> PyResult<&'a WritePlan> {
        if let Some(plan) = info.plan.get() {
            return Ok(plan);
        }
        let binding = info.field.get().binding()?;
        let compiled = binding.compiled(py)?;
        let around = Surroundings {
            is_stored: info.storage == Storage::Store,
            is_readonly: info.readonly,
            has_invariants: self.reactions.has_invariants(),
            has_deep_invariants: !self.reactions.deep_invariants.is_empty(),
        };
        Ok(info
            .plan
            .get_or_init(|| WritePlan::new(&binding.options, compiled.validator.get(), compiled.rechecks, around)))
    }

    pub fn stored(&self) -> impl Iterator<Item = &FieldInfo> {
        self.fields.iter().filter(|info| info.storage == Storage::Store)
    }

    /// The stored fields or, in a record that is nothing but keys, the first of those.
    pub fn record_fields(&self) -> impl Iterator<Item = &FieldInfo> {
        let is_all_keys = self.has_stores && self.stored().next().is_none();
        self.stored()
            .chain(self.fields.iter().filter(move |info| is_all_keys && info.field.get().options().key).take(1))
    }

    pub fn declared_store<'a>(&'a self, info: &'a FieldInfo) -> Option<&'a Py<PyAny>> {
        info.field.get().options().own_store().or(self.keywords.store.as_ref())
    }

    pub fn field_names(&self) -> impl Iterator<Item = String> {
        self.fields.iter().map(|info| info.name.to_string())
    }

    #[inline]
    pub fn is_ready(&self) -> bool {
        self.prepared.get().is_some()
    }

    /// Resolves whatever was left for first use.
    #[inline]
    pub fn ready(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_ready() { Ok(()) } else { self.prepare(py) }
    }

    #[cold]
    fn prepare(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_skeleton(py) {
            return Err(DefinitionError::new_err(format!(
                "{} is still being unpickled",
                class::name(self.class.bind(py))
            )));
        }
        for info in &self.fields {
            Field::compile(info.field.bind(py))?;
            self.plan(py, info)?;
        }
        check_paths(py, self)?;
        require_storage(py, self)?;
        self.prepared.get_or_init(|| ());
        Ok(())
    }

    /// Reports each mistake that can be seen while the class is being defined.
    pub fn check_definition(&self, py: Python<'_>) -> PyResult<()> {
        let mut resolved = true;
        for info in &self.fields {
            resolved &= Field::compile_if_resolvable(info.field.bind(py))?;
        }
        let outcome = if resolved { self.ready(py) } else { check_paths(py, self) };
        outcome.or_else(|error| if error.is_instance_of::<UnresolvedName>(py) { Ok(()) } else { Err(error) })
    }

    pub fn is_skeleton(&self, py: Python<'_>) -> bool {
        self.own.awaited.is_some()
            || Self::of_bases(self.class.bind(py)).iter().any(|base| base.get().own.awaited.is_some())
    }
}

#[pymethods]
impl Schema {
    /// A model's schema travels as its own part; a managed class's is derived again.
    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        if meta::data::<Self>(self.class.bind(py)).is_none() {
            return (py.None().bind(py).get_type(), ()).into_pyobject(py);
        }
        (py.get_type::<PyTuple>(), ((&self.own.keywords, &self.own.fields),)).into_pyobject(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.class)?;
        visit.call(&self.keywords.store)?;
        visit.call(&self.own.keywords)?;
        self.reactions.traverse(visit)?;
        self.fields.iter().try_for_each(|info| visit.call(&info.member))?;
        self.fields.iter().map(|info| &info.field).chain(&self.own.fields).try_for_each(|field| visit.call(field))?;
        let Some(awaited) = &self.own.awaited else { return Ok(()) };
        awaited.traverse(visit, |all| {
            all.iter().try_for_each(|(obj, state)| visit.call(obj).and_then(|()| visit.call(state)))
        })
    }
}

impl FieldInfo {
    /// For fast paths, which decline until the plan is made.
    #[inline]
    pub fn plan_if_any(&self) -> Option<&WritePlan> {
        self.plan.get()
    }

    /// Whether its type is one that JSON has: a string, a number or a boolean.
    #[inline]
    pub fn takes_plain_values(&self) -> bool {
        self.plan.get().is_some_and(|plan| plan.takes_plain_values)
    }

    /// The ownership of the containers in this field's value.
    pub fn ownership(&self) -> Ownership {
        match self.storage {
            Storage::Store => Ownership::Snapshot,
            _ if self.readonly => Ownership::ReadOnly,
            _ => Ownership::Owned,
        }
    }

    /// `old` has left the field, and `new` has taken its place.
    #[inline]
    pub fn hand_over<'py>(&self, py: Python<'py>, old: Option<&Bound<'py, PyAny>>, new: Option<&Bound<'py, PyAny>>) {
        let compiled = self.field.get().binding_if_any().and_then(|binding| binding.compiled_if_any());
        if compiled.is_some_and(|compiled| compiled.validator.get().makes_containers) {
            ownership::mark(old, self.field.bind(py), Ownership::Detached);
            ownership::mark(new, self.field.bind(py), self.ownership());
        }
    }
}
