//! What the rules need to be told about a world of objects.

use crate::{Definition, Descriptor};

/// A fact that a host may not know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer<T> {
    /// It is there.
    Present(T),
    /// It is certainly not there.
    Absent,
    /// It may or may not be there.
    Unknown,
}

impl<T> From<Option<T>> for Answer<T> {
    fn from(known: Option<T>) -> Self {
        known.map_or(Self::Absent, Self::Present)
    }
}

impl<T> Answer<T> {
    /// The value, if it is known to be there.
    pub fn present(self) -> Option<T> {
        if let Self::Present(value) = self { Some(value) } else { None }
    }

    /// Whether it is certainly not there.
    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }
}

/// The names that the rules themselves look up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is the name that it spells")]
pub enum Dunder {
    GetAttribute,
    GetAttr,
    SetAttr,
    DelAttr,
    Get,
    Set,
    Delete,
    Class,
}

impl Dunder {
    /// The name in Python.
    #[must_use]
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::GetAttribute => "__getattribute__",
            Self::GetAttr => "__getattr__",
            Self::SetAttr => "__setattr__",
            Self::DelAttr => "__delattr__",
            Self::Get => "__get__",
            Self::Set => "__set__",
            Self::Delete => "__delete__",
            Self::Class => "__class__",
        }
    }
}

/// One of the interpreter's own ways of finding an attribute, by the class that brings it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "each is the built-in class of that name")]
pub enum Protocol {
    Object,
    Type,
    Super,
    Module,
}

/// What stands behind a `__getattribute__`, `__setattr__` or `__delattr__`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Implementation {
    /// Rules that this crate knows.
    Builtin(Protocol),
    /// Other compiled code.
    Native,
    /// A hook written in Python.
    Python,
}

/// What sort of object is being asked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Kind<C> {
    /// Anything not listed below, and a `super` with one argument.
    Instance,
    /// A class.
    Class(C),
    /// `super(after, second)`.
    Super {
        /// The class at which the search starts, itself left out.
        after: C,
        /// The class whose order is searched: `second`, or its class.
        start: C,
        /// Whether `second` is an instance rather than a class.
        has_instance: bool,
    },
}

/// A world of classes and objects. No method should run code of that world.
pub trait Host: Sized {
    /// Any value.
    type Object: Clone;
    /// A class. A host that cannot see some base gives it a value here, and answers "unknown" about it.
    type Class: Clone + PartialEq;
    /// An attribute's name.
    type Name: PartialEq;

    /// The host's form of a special name.
    fn spell(&self, name: Dunder) -> Self::Name;

    /// The real class, whatever `__class__` says.
    fn class_of(&self, object: &Self::Object) -> Self::Class;

    /// Whether the object is a class or a `super`.
    fn kind(&self, object: &Self::Object) -> Kind<Self::Class>;

    /// The resolution order, starting with the class.
    fn mro(&self, class: &Self::Class) -> impl Iterator<Item = Self::Class>;

    /// What this very class holds, without its bases.
    fn declared(&self, class: &Self::Class, name: &Self::Name) -> Answer<Self::Object>;

    /// What the object's own dictionary holds.
    fn stored(&self, object: &Self::Object, name: &Self::Name) -> Answer<Self::Object>;

    /// Whether instances of the class have a dictionary.
    fn instance_dict(&self, class: &Self::Class) -> Answer<()>;

    /// Whether the class refuses new attributes, as `int` does.
    fn is_immutable(&self, class: &Self::Class) -> bool;

    /// How the value behaves in a class. [`Descriptor::of_instance`] works it out for users' classes.
    fn descriptor(&self, value: &Self::Object) -> Descriptor;

    /// What runs when Python calls this hook for an instance of `class`.
    fn implementation(&self, class: &Self::Class, hook: &Definition<Self>) -> Implementation;
}
