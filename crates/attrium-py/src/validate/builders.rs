//! The constructors through which the annotation reader builds validators.

use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::constraint::{Family, Test};
use super::validator::Key;
use super::{Constraint, Kind, Length, Validator};
use crate::ffi::{GilCell, class};
use crate::support::errors::DefinitionError;

type Made<'py> = PyResult<Bound<'py, Validator>>;

#[pymethods]
impl Validator {
    #[staticmethod]
    pub fn any(py: Python<'_>) -> Made<'_> {
        Self::create(py, Kind::Any)
    }

    #[staticmethod]
    pub fn instance(py: Python<'_>, class: Py<PyType>) -> Made<'_> {
        let kind = match class.bind(py) {
            it if it.is(py.get_type::<PyAny>()) => Kind::Any,
            it if it.is(py.None().bind(py).get_type()) => Kind::None,
            it if it.is(py.get_type::<PyInt>()) => Kind::Int,
            it if it.is(py.get_type::<PyFloat>()) => Kind::Float,
            it if class::is_immutable(it) && it.is_exact_instance_of::<PyType>() => Kind::Builtin(class),
            _ => Kind::Instance(class),
        };
        Self::create(py, kind)
    }

    #[staticmethod]
    fn protocol(py: Python<'_>, class: Py<PyType>, members: Vec<Py<PyString>>) -> Made<'_> {
        Self::create(py, Kind::Protocol(class, members))
    }

    #[staticmethod]
    fn subclass(py: Python<'_>, of: Py<Self>) -> Made<'_> {
        Self::create(py, Kind::Subclass(of))
    }

    #[staticmethod]
    fn callable(py: Python<'_>) -> Made<'_> {
        Self::create(py, Kind::Callable)
    }

    #[staticmethod]
    fn literal(py: Python<'_>, values: Vec<Py<PyAny>>) -> Made<'_> {
        Self::create(py, Kind::Literal(values))
    }

    #[staticmethod]
    fn union(py: Python<'_>, members: Vec<Py<Self>>) -> Made<'_> {
        Self::create(py, Kind::Union(members))
    }

    #[staticmethod]
    fn tuple_of(
        py: Python<'_>,
        leading: Vec<Py<Self>>,
        repeated: Option<Py<Self>>,
        trailing: Vec<Py<Self>>,
    ) -> Made<'_> {
        Self::create(py, Kind::Tuple { leading, repeated, trailing })
    }

    #[staticmethod]
    fn frozenset_of(py: Python<'_>, item: Py<Self>) -> Made<'_> {
        Self::create(py, Kind::FrozenSet(item))
    }

    #[staticmethod]
    fn list_of(py: Python<'_>, item: Py<Self>) -> Made<'_> {
        Self::create(py, Kind::List(item, Length::ANY))
    }

    #[staticmethod]
    fn set_of(py: Python<'_>, item: Py<Self>) -> Made<'_> {
        Self::create(py, Kind::Set(item, Length::ANY))
    }

    #[staticmethod]
    fn dict_of(py: Python<'_>, key: Py<Self>, value: Py<Self>) -> Made<'_> {
        Self::create(py, Kind::Dict(key, value, Length::ANY))
    }

    #[staticmethod]
    fn typed_dict(
        py: Python<'_>,
        name: String,
        keys: Vec<(Py<PyString>, Py<Self>, bool)>,
        extra: Option<Py<Self>>,
    ) -> Made<'_> {
        let keys = keys.into_iter().map(|(name, validator, required)| Key { name, validator, required }).collect();
        Self::create(py, Kind::TypedDict { name, keys, extra })
    }

    #[staticmethod]
    #[pyo3(signature = (origin, item, value = None))]
    fn collection(py: Python<'_>, origin: Py<PyType>, item: Py<Self>, value: Option<Py<Self>>) -> Made<'_> {
        Self::create(py, Kind::Abstract(origin, item, value))
    }

    #[staticmethod]
    fn record(py: Python<'_>, class: Py<PyType>, attributes: Vec<(Py<PyString>, Py<Self>)>) -> Made<'_> {
        let attributes = attributes.into_iter().map(|(name, validator)| Key { name, validator, required: true });
        Self::create(py, Kind::Record(class, attributes.collect()))
    }

    #[staticmethod]
    fn named(py: Python<'_>, name: String) -> Made<'_> {
        Self::create(py, Kind::Named(name, GilCell::default()))
    }

    /// Fills in a named validator.
    fn define(&self, py: Python<'_>, validator: Py<Self>) {
        if let Kind::Named(_, target) = &self.kind {
            target.replace(py, Some(validator));
        }
    }

    /// This validator with one more constraint.
    pub fn constrain<'py>(this: &Bound<'py, Self>, constraint: &Bound<'py, Constraint>) -> Made<'py> {
        Self::constrain_where_fitting(this, constraint)?.ok_or_else(|| {
            let (wanted, kind) = (constraint.get().describe(this.py()), Self::describe(this));
            DefinitionError::new_err(format!("a value of type {kind} cannot be {wanted}"))
        })
    }

    fn outline<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, pyo3::types::PyTuple>> {
        super::outline::outline(py, self)
    }

    fn __repr__(this: &Bound<'_, Self>) -> String {
        Self::describe(this)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.traverse(visit)
    }

    fn __clear__(this: &Bound<'_, Self>) {
        this.get().memo.take(this.py());
        if let Kind::Named(_, target) = &this.get().kind {
            target.take(this.py());
        }
    }
}

impl Validator {
    /// In a union a constraint goes to each member that it makes sense for, so
    /// `ge=0` leaves the `None` of `int | None` alone.
    fn constrain_where_fitting<'py>(
        this: &Bound<'py, Self>,
        constraint: &Bound<'py, Constraint>,
    ) -> PyResult<Option<Bound<'py, Self>>> {
        let py = this.py();
        let _nesting = crate::ffi::Nesting::enter(py)?;
        if let Some(target) = this.get().target(py) {
            return Self::constrain_where_fitting(&target, constraint);
        }
        let narrowed = |length: &Length| match constraint.get().test {
            Test::MinLen(min) => Some(Length { min: min.max(length.min), ..*length }),
            Test::MaxLen(max) => Some(Length { max: max.min(length.max), ..*length }),
            _ => None,
        };
        let added = constraint.clone().unbind();
        let kind = match &this.get().kind {
            Kind::Union(members) => {
                let mut fitted = false;
                let mut constrained = Vec::new();
                for member in members {
                    let changed = Self::constrain_where_fitting(member.bind(py), constraint)?;
                    fitted |= changed.is_some();
                    constrained.push(changed.map_or_else(|| member.clone_ref(py), Bound::unbind));
                }
                fitted.then_some(Kind::Union(constrained))
            }
            kind if !constraint.get().fits(py, Family::of(py, kind)) => None,
            Kind::List(item, length) if let Some(length) = narrowed(length) => {
                Some(Kind::List(item.clone_ref(py), length))
            }
            Kind::Set(item, length) if let Some(length) = narrowed(length) => {
                Some(Kind::Set(item.clone_ref(py), length))
            }
            Kind::Dict(key, value, length) if let Some(length) = narrowed(length) => {
                Some(Kind::Dict(key.clone_ref(py), value.clone_ref(py), length))
            }
            Kind::Constrained(inner, earlier) => {
                let all = earlier.iter().map(|earlier| earlier.clone_ref(py)).chain([added]);
                Some(Kind::Constrained(inner.clone_ref(py), all.collect()))
            }
            _ => Some(Kind::Constrained(this.clone().unbind(), vec![added])),
        };
        kind.map(|kind| Self::create(py, kind)).transpose()
    }
}
