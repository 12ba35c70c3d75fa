//! The resolution order of each class, and who derives from whom.

use attrium_lookup::{Conflict, linearize};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Base, Class, Id, Project, Value, builtins};

/// A longer order is taken as unknown, which keeps the work linear.
const MAX_ORDER: usize = 100;
const MAX_DEPTH: usize = 5_000;

/// How the project's classes derive from each other.
#[derive(Default)]
pub struct Hierarchy {
    pub orders: FxHashMap<Id, Vec<Base>>,
    pub bases: FxHashMap<Id, Vec<Base>>,
    pub conflicts: FxHashMap<Id, Conflict<Base>>,
    pub descendants: FxHashMap<Id, Vec<Id>>,
    /// The classes that some checked code calls by name.
    pub instantiated: FxHashSet<Id>,
}

impl Hierarchy {
    pub fn of(project: &Project) -> Self {
        let mut hierarchy = Self::default();
        for module in 0..project.modules.len() {
            for class in project.classes(module) {
                for base in hierarchy.order(class, 0).into_iter().skip(1) {
                    if let Base::Source(base) = base {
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
        hierarchy
    }

    fn order(&mut self, class: Class<'_>, depth: usize) -> Vec<Base> {
        let object = Base::Builtin("object");
        let unknown = vec![Base::Source(class.id), Base::Unknown(class.id, usize::MAX), object];
        if let Some(known) = self.orders.get(&class.id).or((depth > MAX_DEPTH).then_some(&unknown)) {
            return known.clone();
        }
        // A class that turns out to derive from itself finds this.
        self.orders.insert(class.id, unknown.clone());
        let mut orders = Vec::new();
        for (index, base) in class.facts().bases.iter().enumerate().take(MAX_ORDER) {
            orders.push(match class.resolve(base.unsubscripted()) {
                Value::Class(id) => self.order(Class { id, ..class }, depth + 1),
                // `Generic[T]` steps aside for a later base that is subscripted too.
                Value::External(name) if name.ends_with(".Generic") && builtins::is_known(&name) => {
                    if class.facts().bases[index + 1..].iter().any(|later| !later.unsubscripted().is(later)) {
                        continue;
                    }
                    builtins::order("typing.Generic").map(Base::Builtin).collect()
                }
                Value::External(name) if let Some(name) = builtins::class(&name) => {
                    builtins::order(name).map(Base::Builtin).collect()
                }
                _ => vec![Base::Unknown(class.id, index), object],
            });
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
