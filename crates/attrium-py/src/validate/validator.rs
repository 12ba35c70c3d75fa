//! The compiled form of an annotation.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyString, PyType};
use pyo3::{PyClass, PyTraverseError, PyVisit};
use rustc_hash::FxHashSet;

use super::Constraint;
use super::fast_check::FastCheck;
use crate::ffi::{GilCell, GilOnce, object};

/// A node of a validator. Each is a Python object, so however many fields and
/// containers share one, its references are reported to the collector once.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Validator {
    pub kind: Kind,
    pub fast_check: FastCheck,
    /// Whether an accepted value may be, or contain, a checked container.
    pub makes_containers: bool,
    /// Whether it is a string, a number or a boolean, or a union of those and `None`.
    is_plain: bool,
    /// What a layer above has worked out about it.
    pub(super) memo: GilCell<Option<Py<PyAny>>>,
}

/// The forms of type that can be checked.
pub enum Kind {
    Any,
    None,
    Int,
    Float,
    /// A class written in C, checked against the value's real type.
    Builtin(Py<PyType>),
    Instance(Py<PyType>),
    Protocol(Py<PyType>, Vec<Py<PyString>>),
    Subclass(Py<Validator>),
    Callable,
    Literal(Vec<Py<PyAny>>),
    Union(Vec<Py<Validator>>),
    /// Leading items, any number of `repeated`, then trailing items.
    Tuple {
        leading: Vec<Py<Validator>>,
        repeated: Option<Py<Validator>>,
        trailing: Vec<Py<Validator>>,
    },
    FrozenSet(Py<Validator>),
    List(Py<Validator>, Length),
    Set(Py<Validator>, Length),
    Dict(Py<Validator>, Py<Validator>, Length),
    TypedDict {
        name: String,
        keys: Vec<Key>,
        extra: Option<Py<Validator>>,
    },
    /// An instance whose attributes are checked too: a named tuple, or a generic class with its type arguments.
    Record(Py<PyType>, Vec<Key>),
    /// A collection that is kept as it is, with its item validator, or a mapping with two.
    Abstract(Py<PyType>, Py<Validator>, Option<Py<Validator>>),
    Constrained(Py<Validator>, Vec<Py<Constraint>>),
    /// A named validator that can refer to itself, so it is filled in after it is made.
    Named(String, GilCell<Option<Py<Validator>>>),
}

/// One key of a `TypedDict`, or one attribute of a record.
pub struct Key {
    pub name: Py<PyString>,
    pub validator: Py<Validator>,
    pub required: bool,
}

/// The lengths that a container may have, both ends included.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Length {
    pub min: usize,
    pub max: usize,
}

impl Length {
    pub const ANY: Self = Self { min: 0, max: usize::MAX };

    #[inline]
    pub fn allows(self, length: usize) -> bool {
        (self.min..=self.max).contains(&length)
    }
}

impl Kind {
    /// The validators directly inside this one, but for the target of a named validator.
    fn parts(&self) -> impl Iterator<Item = &Py<Validator>> {
        let (first, second, more, keys): (_, _, [&[Py<Validator>]; 2], &[Key]) = match self {
            Self::Subclass(one)
            | Self::FrozenSet(one)
            | Self::List(one, _)
            | Self::Set(one, _)
            | Self::Constrained(one, _) => (Some(one), None, [&[], &[]], &[]),
            Self::Dict(key, value, _) => (Some(key), Some(value), [&[], &[]], &[]),
            Self::Abstract(_, item, value) => (Some(item), value.as_ref(), [&[], &[]], &[]),
            Self::Union(members) => (None, None, [members, &[]], &[]),
            Self::Tuple { leading, repeated, trailing } => (repeated.as_ref(), None, [leading, trailing], &[]),
            Self::TypedDict { keys, extra, .. } => (extra.as_ref(), None, [&[], &[]], keys),
            Self::Record(_, attributes) => (None, None, [&[], &[]], attributes),
            _ => (None, None, [&[], &[]], &[]),
        };
        first.into_iter().chain(second).chain(more.into_iter().flatten()).chain(keys.iter().map(|key| &key.validator))
    }
}

impl Validator {
    pub(super) fn create(py: Python<'_>, kind: Kind) -> PyResult<Bound<'_, Self>> {
        let makes_containers = match &kind {
            Kind::List(..) | Kind::Set(..) | Kind::Dict(..) | Kind::TypedDict { .. } | Kind::Named(..) => true,
            Kind::Union(_) | Kind::Tuple { .. } | Kind::Constrained(..) => {
                kind.parts().any(|part| part.get().makes_containers)
            }
            _ => false,
        };
        let is_plain = match &kind {
            Kind::None | Kind::Int | Kind::Float => true,
            Kind::Builtin(class) => class.is(py.get_type::<PyString>()) || class.is(py.get_type::<PyBool>()),
            Kind::Union(_) | Kind::Constrained(..) => kind.parts().all(|part| part.get().is_plain),
            _ => false,
        };
        Bound::new(
            py,
            Self { fast_check: FastCheck::of(py, &kind), makes_containers, is_plain, memo: GilCell::default(), kind },
        )
    }

    pub fn shared_any(py: Python<'_>) -> PyResult<&Bound<'_, Self>> {
        static ANY: GilOnce<Py<Validator>> = GilOnce::new();
        ANY.get_or_try_init(py, || Self::any(py).map(Bound::unbind)).map(|any| any.bind(py))
    }

    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    #[inline]
    pub fn memo<'py, T: PyClass>(&self, py: Python<'py>) -> Option<Bound<'py, T>> {
        self.memo.peek(py, |memo| memo.as_ref()?.bind(py).cast_exact().ok().cloned())
    }

    pub fn remember<T>(&self, memo: &Bound<'_, T>) {
        self.memo.replace(memo.py(), Some(memo.as_any().clone().unbind()));
    }

    /// Whether the value is good as it is, as far as can be told without running Python code.
    /// `false` only means that a full pass has to decide.
    #[inline]
    pub fn surely_accepts(&self, value: &Bound<'_, PyAny>) -> bool {
        self.fast_check.accepts(value)
    }

    /// Whether the items of this container may be, or contain, checked containers.
    pub fn nests_containers(&self) -> bool {
        self.kind.parts().any(|part| part.get().makes_containers)
    }

    /// The validator without its name and constraints.
    pub fn bare<'py>(this: &Bound<'py, Self>) -> Bound<'py, Self> {
        let inner = |outer: &Bound<'py, Self>| match &outer.get().kind {
            Kind::Constrained(inner, _) => Some(inner.bind(this.py()).clone()),
            _ => outer.get().target(this.py()),
        };
        // A name may stand for itself.
        std::iter::successors(Some(this.clone()), inner).take(100).last().unwrap_or_else(|| this.clone())
    }

    pub fn target<'py>(&self, py: Python<'py>) -> Option<Bound<'py, Self>> {
        match &self.kind {
            Kind::Named(_, target) => target.with(py, |target| Some(target.as_ref()?.bind(py).clone())),
            _ => None,
        }
    }

    /// This validator and each one that checks a part of its values, once.
    pub fn reachable<'py>(this: &Bound<'py, Self>) -> Vec<Bound<'py, Self>> {
        let py = this.py();
        let mut seen = FxHashSet::default();
        let mut found = Vec::new();
        let mut waiting = vec![this.clone()];
        while let Some(validator) = waiting.pop() {
            if !seen.insert(object::address(&validator)) {
                continue;
            }
            if !matches!(validator.get().kind, Kind::Subclass(_)) {
                waiting.extend(validator.get().kind.parts().map(|part| part.bind(py).clone()));
            }
            waiting.extend(validator.get().target(py));
            found.push(validator);
        }
        found
    }

    /// Whether a change inside a container could break a constraint that the
    /// container does not check by itself.
    pub fn constrains_containers(this: &Bound<'_, Self>) -> bool {
        this.get().makes_containers
            && Self::reachable(this).iter().any(|validator| {
                validator.get().makes_containers && matches!(validator.get().kind, Kind::Constrained(..))
            })
    }

    pub(super) fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.kind.parts().try_for_each(|part| visit.call(part))?;
        self.memo.traverse(visit, |memo| visit.call(memo))?;
        match &self.kind {
            Kind::Builtin(class)
            | Kind::Instance(class)
            | Kind::Protocol(class, _)
            | Kind::Abstract(class, ..)
            | Kind::Record(class, _) => visit.call(class),
            Kind::Literal(values) => values.iter().try_for_each(|value| visit.call(value)),
            Kind::Constrained(_, constraints) => constraints.iter().try_for_each(|constraint| visit.call(constraint)),
            Kind::Named(_, target) => target.traverse(visit, |target| visit.call(target)),
            _ => Ok(()),
        }
    }
}
