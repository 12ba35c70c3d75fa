//! What a term stands for.

use std::cell::{Cell, RefCell};
use std::path::PathBuf;

use super::{Id, Project, builtins};
use crate::term::{Kind, Term, argument};

/// How many steps one question may take, which also ends import cycles.
const MAX_STEPS: u32 = 400;

/// What a [`Term`] refers to, once imports and assignments are followed.
#[derive(Clone, PartialEq)]
pub enum Value {
    Class(Id),
    Function(Id),
    Instance(Id),
    /// Where it lies if it is among the checked files, and its absolute name if it was imported by one.
    Module(Option<PathBuf>, String),
    /// Something from a module that is not checked, or a built-in, by its dotted name.
    External(String),
    /// The result of calling an external name.
    Made(String),
    Property(Accessors),
    CachedProperty(Option<Id>),
    ClassMethod(Box<Self>),
    StaticMethod(Option<Id>),
    Slot,
    None,
    /// Certainly no descriptor.
    Plain,
    Unknown,
}

/// Getter, setter and deleter: whether each is there, and if so, whether its source is known.
#[derive(Clone, Copy, PartialEq, Default)]
#[expect(clippy::option_option, reason = "see above")]
pub struct Accessors(pub [Option<Option<Id>>; 3]);

impl Accessors {
    pub const DECORATORS: [&str; 3] = ["getter", "setter", "deleter"];
}

/// Where a `from ... import *` leads.
pub(super) struct Star {
    module: Option<usize>,
    /// Its name, if what it holds is known without its source.
    core: Option<String>,
}

struct Resolver<'a> {
    project: &'a Project,
    steps: Cell<u32>,
    /// Where to note the dependencies that have not been looked for yet.
    missing: Option<RefCell<&'a mut Vec<String>>>,
}

impl Project {
    pub fn resolve(&self, module: usize, term: &Term) -> Value {
        Resolver { project: self, steps: Cell::new(0), missing: None }.resolve(module, term)
    }

    pub(super) fn stars_of(&self, module: usize) -> Vec<Star> {
        let resolver = Resolver { project: self, steps: Cell::new(0), missing: None };
        self.modules[module].facts.star_imports.iter().filter_map(|source| resolver.star(module, source)).collect()
    }

    pub(super) fn resolve_noting(&self, module: usize, term: &Term, missing: &mut Vec<String>) -> Value {
        Resolver { project: self, steps: Cell::new(0), missing: Some(RefCell::new(missing)) }.resolve(module, term)
    }
}

impl Value {
    pub fn function(&self) -> Option<Id> {
        if let Self::Function(id) = self { Some(*id) } else { None }
    }

    pub fn is_external(&self, name: &str) -> bool {
        matches!(self, Self::External(own) if own == name)
    }
}

impl Resolver<'_> {
    fn is_spent(&self) -> bool {
        self.steps.replace(self.steps.get() + 1) > MAX_STEPS
    }

    fn resolve(&self, module: usize, term: &Term) -> Value {
        if self.is_spent() {
            return Value::Unknown;
        }
        match term.kind() {
            Kind::Class(index) => Value::Class(Id(module, *index)),
            Kind::Function(index) => Value::Function(Id(module, *index)),
            Kind::Variable(_, value) => self.resolve(module, value),
            Kind::Free(name) => self.global(module, name).unwrap_or_else(|| Value::External(name.to_string())),
            Kind::Import(dots @ 1.., path) if let Some(package) = &self.project.modules[module].installed_in => {
                let start = package.rsplitn(*dots as usize, '.').last().unwrap_or(package);
                Value::Module(None, if path.is_empty() { start.to_owned() } else { format!("{start}.{path}") })
            }
            Kind::Import(dots, path) => {
                let location = self.project.imports.find(module, *dots, path);
                if *dots > 0 && location.is_none() {
                    Value::Unknown
                } else {
                    Value::Module(location, if *dots > 0 { String::new() } else { path.to_string() })
                }
            }
            Kind::Attribute(on, name) => {
                name.as_text().map_or(Value::Unknown, |name| self.member(self.resolve(module, on), name))
            }

            Kind::Call(callee, arguments) => self.call(module, callee, arguments),
            Kind::Either(options) => {
                let mut values = options.iter().map(|option| self.resolve(module, option));
                values.next().filter(|first| values.all(|other| other == *first)).unwrap_or(Value::Unknown)
            }
            Kind::None => Value::None,
            Kind::Text(_) | Kind::Bool(_) | Kind::Literal(_) | Kind::Display(..) => Value::Plain,
            _ => Value::Unknown,
        }
    }

    fn global(&self, module: usize, name: &str) -> Option<Value> {
        let facts = &self.project.modules[module].facts;
        match facts.globals.get(name) {
            _ if self.is_spent() => Some(Value::Unknown),
            // `property = property`.
            Some(value) if matches!(value.kind(), Kind::Free(own) if own == name) => None,
            Some(value) => Some(self.resolve(module, value)),
            None => match self.project.stars.get(module) {
                Some(known) => known.iter().rev().find_map(|star| self.through(star, name)),
                None => {
                    facts.star_imports.iter().rev().find_map(|source| self.through(&self.star(module, source)?, name))
                }
            },
        }
    }

    fn star(&self, module: usize, source: &Term) -> Option<Star> {
        let Value::Module(location, path) = self.resolve(module, source) else { return None };
        let module = location.map_or_else(|| self.installed(&path), |it| self.project.imports.module_at(&it));
        Some(Star { module, core: builtins::is_core(&path).then_some(path) })
    }

    fn through(&self, star: &Star, name: &str) -> Option<Value> {
        match star.core.as_ref().map(|path| format!("{path}.{name}")) {
            Some(dotted) if builtins::is_known(&dotted) => Some(Value::External(dotted)),
            _ if name.starts_with('_') || name == "object" => None,
            _ => self.global(star.module?, name).filter(|it| *it != Value::Unknown),
        }
    }

    fn installed(&self, dotted: &str) -> Option<usize> {
        let known = self.project.installed.get(dotted);
        if let (None, Some(missing), false) = (known, &self.missing, builtins::is_core(dotted)) {
            missing.borrow_mut().push(dotted.to_owned());
        }
        *known?
    }

    /// A submodule comes first, since a package often binds its name by importing it.
    fn installed_member(&self, path: &str, name: &str) -> Value {
        let dotted = format!("{path}.{name}");
        let Some(module) = self.installed(path) else { return Value::External(dotted) };
        let own = &self.project.modules[module];
        let binding = own.facts.globals.get(name);
        let is_own_child = |term: &Term| {
            term.as_attribute()
                .is_some_and(|(on, it)| it == name && self.resolve(module, on) == Value::Module(None, path.to_owned()))
        };
        match own.path.ends_with("__init__.py") && binding.is_none_or(is_own_child) {
            true if self.installed(&dotted).is_some() => Value::Module(None, dotted),
            true if binding.is_some() => Value::Unknown,
            _ => self.global(module, name).unwrap_or(Value::Unknown),
        }
    }

    fn member(&self, on: Value, name: &str) -> Value {
        match on {
            Value::Module(_, path) if path == "builtins" => Value::External(name.to_owned()),
            Value::Module(None, path) => self.installed_member(&path, name),
            Value::Module(location, path) => {
                let dotted = format!("{path}.{name}");
                let Some(location) = location.filter(|_| !builtins::is_known(&dotted)) else {
                    return Value::External(dotted);
                };
                let (imports, child) = (&self.project.imports, location.join(name));
                let is_own_child = |term: &Term| {
                    term.as_attribute().is_some_and(|(on, own)| {
                        own == name && matches!(on.kind(), Kind::Import(1, path) if path.is_empty())
                    })
                };
                let package = imports
                    .module_at(&location)
                    .filter(|it| !self.project.modules[*it].facts.globals.get(name).is_some_and(is_own_child));
                let found = package.and_then(|package| self.global(package, name)).filter(|it| *it != Value::Unknown);
                found.unwrap_or_else(|| {
                    if imports.exists(&child) { Value::Module(Some(child), dotted) } else { Value::Unknown }
                })
            }
            Value::External(path) => Value::External(format!("{path}.{name}")),
            Value::Class(Id(module, index)) => {
                let member = self.project.modules[module].facts.classes[index as usize].members.get(name);
                member.map_or(Value::Unknown, |member| self.resolve(module, member))
            }
            _ => Value::Unknown,
        }
    }

    fn call(&self, module: usize, callee: &Term, arguments: &[Term]) -> Value {
        let given = |position, keyword| {
            argument(arguments, position, keyword).map(|it| self.resolve(module, it)).filter(|it| *it != Value::None)
        };
        if let Some((on, method)) = callee.as_attribute()
            && let Some(index) = Accessors::DECORATORS.iter().position(|it| *it == method)
        {
            let Value::Property(mut accessors) = self.resolve(module, on) else { return Value::Unknown };
            accessors.0[index] = given(0, "").map(|it| it.function());
            return Value::Property(accessors);
        }
        match self.resolve(module, callee.unsubscripted()) {
            Value::Class(class) => Value::Instance(class),
            Value::External(name) => match name.as_str() {
                "property" => Value::Property(Accessors(
                    [given(0, "fget"), given(1, "fset"), given(2, "fdel")].map(|it| it.map(|it| it.function())),
                )),
                "functools.cached_property" => Value::CachedProperty(given(0, "func").and_then(|it| it.function())),
                "classmethod" => Value::ClassMethod(Box::new(given(0, "").unwrap_or(Value::Unknown))),
                "staticmethod" => Value::StaticMethod(given(0, "").and_then(|it| it.function())),
                _ if builtins::is_transparent(&name) => given(0, "").unwrap_or(Value::Unknown),
                _ => Value::Made(name),
            },
            _ => Value::Unknown,
        }
    }
}
