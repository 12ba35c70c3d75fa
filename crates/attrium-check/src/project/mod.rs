//! All the checked files, linked: imports followed, bases ordered, names resolved.

mod builtins;
mod class;
mod function;
mod hierarchy;
mod host;
mod imports;
mod resolve;

use std::path::PathBuf;

pub use self::builtins::is_error_without_attribute_error;
pub use self::class::Class;
pub use self::function::Function;
use self::hierarchy::Hierarchy;
use self::imports::Imports;
pub use self::resolve::{Accessors, Value};
use crate::facts::Facts;

/// One file's facts, and its place in the project.
pub struct Module {
    /// Absolute.
    pub path: PathBuf,
    pub facts: Facts,
}

/// A class or a function: its module, and its index there.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(pub usize, pub u32);

/// An entry of a resolution order.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Base {
    Source(Id),
    /// One of the classes in `builtins.rs`.
    Builtin(&'static str),
    /// Something that cannot be seen: the nth base of that class.
    Unknown(Id, usize),
}

/// All the modules of one run, linked by their imports.
pub struct Project {
    pub modules: Vec<Module>,
    imports: Imports,
    hierarchy: Hierarchy,
}

impl Project {
    pub fn link(modules: Vec<Module>) -> Self {
        let mut project = Self { imports: Imports::new(&modules), modules, hierarchy: Hierarchy::default() };
        project.hierarchy = Hierarchy::of(&project);
        project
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
