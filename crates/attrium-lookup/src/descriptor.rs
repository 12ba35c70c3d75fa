//! How a class attribute takes part in reads and writes.

use crate::{Answer, Dunder, Host, search};

/// The shape of a value that sits in a class.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Descriptor {
    /// No descriptor: it is handed out as it is.
    Plain,
    /// `None`, which turns a special method off.
    None,
    /// A function, or a method of a built-in class.
    Function,
    /// A `classmethod`.
    ClassMethod,
    /// A `staticmethod`.
    StaticMethod,
    /// A `property` or its compiled equivalent: a data descriptor even without a setter.
    Property {
        /// Whether it has a setter.
        settable: bool,
        /// Whether it has a deleter.
        deletable: bool,
    },
    /// A member made by `__slots__`, or by a built-in class.
    Slot {
        /// Whether it can be set and deleted.
        writable: bool,
    },
    /// Any other object, by the methods that its class has.
    Custom {
        /// `__get__`.
        get: bool,
        /// `__set__`.
        set: bool,
        /// `__delete__`.
        delete: bool,
    },
    /// The host cannot tell.
    Unknown,
}

/// What a read gives, once its winner is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Binding {
    /// The winner itself.
    Itself,
    /// A method bound to the instance.
    ToInstance,
    /// A method bound to the class.
    ToClass,
    /// The function inside a `staticmethod`.
    Unwrapped,
    /// What the property's getter returns.
    Getter,
    /// What the slot holds.
    SlotValue,
    /// What `__get__(instance, class)` returns.
    GetWithInstance,
    /// What `__get__(None, class)` returns.
    GetWithNone,
}

impl Descriptor {
    /// The shape of an instance of `class`, from the methods that the class has.
    pub fn of_instance<H: Host>(host: &H, class: &H::Class) -> Self {
        let has = |name| match search::first(host, host.mro(class), &host.spell(name)) {
            Answer::Unknown => None,
            known => Some(!known.is_absent()),
        };
        match [Dunder::Get, Dunder::Set, Dunder::Delete].map(has) {
            [Some(false), Some(false), Some(false)] => Self::Plain,
            [Some(get), Some(set), Some(delete)] => Self::Custom { get, set, delete },
            _ => Self::Unknown,
        }
    }

    /// Whether it has `__get__`.
    #[must_use]
    pub fn intercepts_reads(self) -> bool {
        !matches!(self, Self::Plain | Self::None | Self::Unknown | Self::Custom { get: false, .. })
    }

    /// Whether it is a data descriptor: either of `__set__` and `__delete__` takes over both kinds of write.
    #[must_use]
    pub fn intercepts_writes(self) -> bool {
        matches!(
            self,
            Self::Property { .. }
                | Self::Slot { .. }
                | Self::Custom { set: true, .. }
                | Self::Custom { delete: true, .. }
        )
    }

    /// What reading it gives, through an instance or through a class.
    #[must_use]
    pub fn binding(self, has_instance: bool) -> Binding {
        match (self, has_instance) {
            (Self::Function, true) => Binding::ToInstance,
            (Self::ClassMethod, _) => Binding::ToClass,
            (Self::StaticMethod, _) => Binding::Unwrapped,
            (Self::Property { .. }, true) => Binding::Getter,
            (Self::Slot { .. }, true) => Binding::SlotValue,
            (Self::Custom { get: true, .. }, true) => Binding::GetWithInstance,
            (Self::Custom { get: true, .. }, false) => Binding::GetWithNone,
            _ => Binding::Itself,
        }
    }
}
