//! An answer, as data.

use crate::{Binding, Descriptor, Dunder, Host};

/// A value under some name, and where it sits.
pub struct Definition<H: Host> {
    /// The class that holds it, or `None` for the object's own dictionary.
    pub owner: Option<H::Class>,
    /// The raw value.
    pub value: H::Object,
    /// Its shape. In an instance's dictionary a descriptor does nothing.
    pub descriptor: Descriptor,
}

impl<H: Host> Clone for Definition<H> {
    fn clone(&self) -> Self {
        Self { owner: self.owner.clone(), value: self.value.clone(), descriptor: self.descriptor }
    }
}

/// What decides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// A descriptor with `__set__` or `__delete__`.
    DataDescriptor,
    /// The object's own dictionary.
    Instance,
    /// A descriptor with `__get__` alone.
    NonDataDescriptor,
    /// A value in a class, handed out as it is.
    ClassAttribute,
    /// A hook written in Python.
    Hook(Dunder),
    /// A compiled hook with rules of its own.
    Native(Dunder),
    /// There is no such attribute.
    Missing,
    /// Python raises instead.
    Refused(Refusal),
    /// The host does not know enough.
    Unknown,
}

/// Why Python refuses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    /// The data descriptor lacks the method for this kind of write.
    ReadOnlyDescriptor,
    /// The object has no dictionary, and no slot of this name.
    NoDict,
    /// The class is closed to changes.
    ImmutableClass,
    /// The special method is set to `None`.
    TurnedOff,
}

/// Which order of classes was searched.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// That of the object's class, which for a class is its metaclass.
    ClassOfObject,
    /// That of the object, which is a class.
    ClassItself,
    /// The part that a `super` goes on with.
    AfterSuper,
}

/// One place where Python looked.
pub enum Step<H: Host> {
    /// Some classes, in order.
    Classes {
        /// Which ones.
        scope: Scope,
        /// Those that lack the name.
        missed: Vec<H::Class>,
        /// The first that has it.
        found: Option<Definition<H>>,
    },
    /// The object's own dictionary.
    Dict {
        /// Whether it has the name.
        found: bool,
    },
    /// The object has no dictionary.
    NoDict,
}

/// What Python does for one operation on one name.
pub struct Resolution<H: Host> {
    /// What decides.
    pub outcome: Outcome,
    /// The value, descriptor or hook that decides.
    pub winner: Option<Definition<H>>,
    /// For a read that has a winner, what it gives.
    pub binding: Option<Binding>,
    /// Where Python looked.
    pub steps: Vec<Step<H>>,
    /// The other definitions of the name, which are not used.
    pub shadowed: Vec<Definition<H>>,
    /// The `__getattr__` that takes over if the winner raises `AttributeError`.
    pub fallback: Option<Definition<H>>,
}

impl<H: Host> Resolution<H> {
    pub(crate) fn new() -> Self {
        Self {
            outcome: Outcome::Missing,
            winner: None,
            binding: None,
            steps: Vec::new(),
            shadowed: Vec::new(),
            fallback: None,
        }
    }

    /// A hook's or a host's own verdict, with no search behind it.
    #[must_use]
    pub fn decided(outcome: Outcome, winner: Option<Definition<H>>) -> Self {
        Self { outcome, winner, ..Self::new() }
    }
}
