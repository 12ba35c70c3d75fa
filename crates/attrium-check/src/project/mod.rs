//! All the checked files, linked: imports followed, bases ordered, names resolved.

mod builtins;
mod class;
mod dependencies;
mod function;
mod generated;
mod hierarchy;
mod host;
mod imports;
mod resolve;

use std::path::PathBuf;

use rustc_hash::FxHashMap;

pub use self::class::Class;
pub use self::dependencies::Installed;
pub use self::function::Function;
pub use self::generated::Generated;
use self::hierarchy::Hierarchy;
use self::imports::Imports;
pub use self::resolve::{Accessors, Value};
use crate::facts::Facts;

/// One file's facts, and its place in the project.
pub struct Module {
    /// Absolute.
    pub path: PathBuf,
    pub facts: Facts,
    /// For a dependency, which is read and not judged: the package that its relative imports start from.
    pub installed_in: Option<String>,
}

/// A class or a function: its module, and its index there.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(pub usize, pub u32);

/// An entry of a resolution order.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Base {
    Source(Id),
    /// One of the classes in `stdlib.txt`.
    Builtin(&'static str),
    /// Something that cannot be seen: the nth base of that class.
    Unknown(Id, usize),
}

/// All the modules of one run, linked by their imports.
pub struct Project {
    /// The checked ones come first.
    pub modules: Vec<Module>,
    imports: Imports,
    /// Each dependency that has been looked for, by its dotted name.
    installed: FxHashMap<String, Option<usize>>,
    hierarchy: Hierarchy,
    /// By module, once the dependencies are read. Each use of a built-in name searches them.
    stars: Vec<Vec<resolve::Star>>,
}

impl Project {
    pub fn link(modules: Vec<Module>, installed: &Installed<'_>) -> Self {
        let imports = Imports::new(&modules);
        let mut project = Self {
            imports,
            modules,
            installed: FxHashMap::default(),
            hierarchy: Hierarchy::default(),
            stars: Vec::new(),
        };
        project.read_dependencies(installed);
        project.stars = (0..project.modules.len()).map(|module| project.stars_of(module)).collect();
        project.hierarchy = Hierarchy::of(&project);
        project.hierarchy.wrapper_attributes = Hierarchy::wrapper_attributes(&project);
        project
    }

    pub fn may_hold_wrapper(&self, attribute: &str) -> bool {
        self.hierarchy.wrapper_attributes.contains(attribute)
    }

    /// The class that the value is, or is an instance of.
    pub fn class_in(value: &Value) -> Option<Base> {
        match value {
            Value::Class(id) | Value::Instance(id) => Some(Base::Source(*id)),
            Value::External(name) | Value::Made(name) => builtins::class(name).map(Base::Builtin),
            _ => None,
        }
    }

    /// `None` where a base is unknown.
    pub fn is_subclass(&self, class: Base, of: Base) -> Option<bool> {
        match class {
            Base::Builtin(name) => Some(builtins::order(name).any(|it| Base::Builtin(it) == of)),
            Base::Source(id) if self.hierarchy.orders[&id].contains(&of) => Some(true),
            Base::Source(id) => (!Class { project: self, id }.has_unknown_base()).then_some(false),
            Base::Unknown(..) => None,
        }
    }

    pub fn name_of(&self, class: Base) -> &str {
        match class {
            Base::Source(id) => Class { project: self, id }.name(),
            Base::Builtin(name) => name,
            Base::Unknown(..) => "a base",
        }
    }

    pub fn classes(&self, module: usize) -> impl Iterator<Item = Class<'_>> {
        (0..)
            .take(self.modules[module].facts.classes.len())
            .map(move |index| Class { project: self, id: Id(module, index) })
    }

    pub fn functions(&self, module: usize) -> impl Iterator<Item = Function<'_>> {
        (0..)
            .take(self.modules[module].facts.functions.len())
            .map(move |index| Function { project: self, id: Id(module, index) })
    }
}
