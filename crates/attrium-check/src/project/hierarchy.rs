//! The resolution order of each class, and who derives from whom.

use attrium_lookup::{Conflict, linearize};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::builtins::{self, NAMED_TUPLE};
use super::generated::is_named_tuple;
use super::{Base, Class, Id, Project, Value};
use crate::facts::mangled;
use crate::term::Kind;

/// A longer order is taken as unknown, which keeps the work linear.
const MAX_ORDER: usize = 100;
const MAX_DEPTH: usize = 5_000;
const GENERIC: Base = Base::Builtin("typing.Generic");

/// `Generic[T]` steps aside for `Protocol`, and for a later base that is one of `typing`'s own aliases.
fn displaces_generic(class: Class<'_>, written: &crate::term::Term, order: &[Base]) -> bool {
    let is_from_typing =
        matches!(class.resolve(written.unsubscripted()), Value::External(name) if name.starts_with("typing"));
    let subscriber = order.iter().find(|base| match **base {
        Base::Builtin(name) => !builtins::declares(name, "__class_getitem__").is_absent(),
        Base::Source(id) => Class { id, ..class }.facts().members.contains_key("__class_getitem__"),
        Base::Unknown(..) => true,
    });
    let is_typings = !matches!(subscriber, Some(base @ Base::Builtin(_)) if *base != GENERIC);
    is_from_typing || (!written.unsubscripted().is(written) && is_typings)
}

/// The methods that a class holds other than by their own `def`: `__getitem__ = __getattr__`, or `run = Other.run`.
fn borrowed_by(class: Class<'_>) -> impl Iterator<Item = Id> {
    let facts = class.facts();
    facts.members.iter().chain(&facts.patches).filter_map(move |(name, value)| {
        // Past a wrapper such as `property(Other.run)`.
        let value = if let Kind::Call(_, arguments) = value.kind() { arguments.first()? } else { value };
        let is_alias = match value.kind() {
            Kind::Function(index) => {
                *name != mangled(&facts.name, &class.function(Id(class.id.0, *index)).facts().name)
            }
            other => matches!(other, Kind::Attribute(..)),
        };
        is_alias.then(|| class.resolve(value).function())?.filter(|id| class.function(*id).class().is_some())
    })
}

/// How the project's classes derive from each other.
#[derive(Default)]
pub struct Hierarchy {
    pub orders: FxHashMap<Id, Vec<Base>>,
    pub bases: FxHashMap<Id, Vec<Base>>,
    pub conflicts: FxHashMap<Id, Conflict<Base>>,
    pub descendants: FxHashMap<Id, Vec<Id>>,
    /// The classes that some checked code calls by name.
    pub instantiated: FxHashSet<Id>,
    /// Those that list `typing.NamedTuple` as their base.
    pub named_tuples: FxHashSet<Id>,
    /// The names of the attributes that are assigned an instance of a class with `__getattr__`.
    pub wrapper_attributes: FxHashSet<crate::term::Name>,
    /// The methods that also stand under another name, or in another class.
    pub borrowed: FxHashSet<Id>,
}

impl Hierarchy {
    pub fn of(project: &Project) -> Self {
        let mut hierarchy = Self::default();
        for module in 0..project.modules.len() {
            for class in project.classes(module) {
                for base in hierarchy.order(class, 0).into_iter().skip(1) {
                    if let (Base::Source(base), None) = (base, &project.modules[module].installed_in) {
                        hierarchy.descendants.entry(base).or_default().push(class.id);
                    }
                }
            }
        }
        let names: FxHashSet<_> =
            project.modules.iter().flat_map(|module| &module.facts.classes).map(|class| class.name.as_str()).collect();
        let called = |module| {
            let callees =
                project.functions(module).flat_map(|function| function.facts().calls()).map(|(_, callee, _)| callee);
            let likely = callees.filter(|it| {
                !it.mentions_any_parameter() && it.as_attribute().is_none_or(|(_, name)| names.contains(name))
            });
            likely.filter_map(move |callee| {
                if let Value::Class(class) = project.resolve(module, callee) { Some(class) } else { None }
            })
        };
        hierarchy.instantiated = (0..project.modules.len()).into_par_iter().flat_map_iter(called).collect();
        hierarchy.borrowed = (0..project.modules.len())
            .into_par_iter()
            .flat_map_iter(|module| project.classes(module).flat_map(borrowed_by))
            .collect();
        hierarchy
    }

    /// It spares a rule the search for what each other attribute holds.
    pub fn wrapper_attributes(project: &Project) -> FxHashSet<crate::term::Name> {
        let assigned = |module| {
            project.functions(module).flat_map(|function| {
                let made = function
                    .facts()
                    .writes()
                    .filter(|(_, it, value)| it.is_on(0) && matches!(value.kind(), Kind::Call(..)));
                let is_wrapper =
                    move |value| function.class_of(value).is_some_and(|it| it.method("__getattr__").is_some());
                made.filter(move |(.., value)| is_wrapper(value)).filter_map(|(_, it, _)| Some(it.name()?.into()))
            })
        };
        (0..project.modules.len()).into_par_iter().flat_map_iter(assigned).collect()
    }

    fn order(&mut self, class: Class<'_>, depth: usize) -> Vec<Base> {
        let object = Base::Builtin("object");
        let unknown = vec![Base::Source(class.id), Base::Unknown(class.id, usize::MAX), object];
        if let Some(known) = self.orders.get(&class.id).or((depth > MAX_DEPTH).then_some(&unknown)) {
            return known.clone();
        }
        // A class that turns out to derive from itself finds this.
        self.orders.insert(class.id, unknown.clone());
        let builtin = |name| builtins::order(name).map(Base::Builtin).collect();
        let mut orders: Vec<Vec<Base>> = Vec::new();
        for (index, base) in class.facts().bases.iter().enumerate().take(MAX_ORDER) {
            orders.push(match class.resolve(base.unsubscripted()) {
                Value::Class(id) => self.order(Class { id, ..class }, depth + 1),
                Value::External(name) if let Some(name) = builtins::class(&name) => builtin(name),
                Value::Made(name) if name == NAMED_TUPLE || name == "typing.NamedTuple" => builtin(NAMED_TUPLE),
                other if is_named_tuple(&other) => {
                    self.named_tuples.insert(class.id);
                    builtin("tuple")
                }
                _ => vec![Base::Unknown(class.id, index), object],
            });
        }
        if let Some(at) = orders.iter().position(|order| order[0] == GENERIC)
            && (at + 1..orders.len()).any(|later| displaces_generic(class, &class.facts().bases[later], &orders[later]))
        {
            orders.remove(at);
        }
        if orders.is_empty() {
            orders.push(vec![object]);
        }
        self.bases.insert(class.id, orders.iter().map(|order| order[0]).collect());
        let order = match linearize(&orders) {
            Ok(rest) if rest.len() < MAX_ORDER && !rest.contains(&unknown[0]) => [&unknown[..1], &rest].concat(),
            Ok(_) => unknown,
            Err(conflict) => {
                self.conflicts.insert(class.id, conflict);
                unknown
            }
        };
        self.orders.insert(class.id, order.clone());
        order
    }
}
