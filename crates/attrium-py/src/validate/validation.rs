//! One walk of a validator over a value.

use pyo3::exceptions::{PyAttributeError, PyException, PyOverflowError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyString, PyType};
use rustc_hash::FxBuildHasher;

use super::violation::Expected;
use super::{Constraint, Key, Kind, ValidationFailure, ValidationResult, Validator};
use crate::ffi::container::Owner;
use crate::ffi::{Nesting, class};
use crate::support::imports::{INDEX, INTEGRAL};

/// How many containers deep a value may be.
pub const MAX_DEPTH: u32 = 200;

/// What one validation carries down through nested values.
pub struct ValidationState<'a, 'py> {
    /// Where copied containers will belong. Without it values are checked and not copied.
    pub(super) owned_by: Option<Owner<'a, 'py>>,
    /// Set while a pickle loads, when the objects in a cycle may still be empty.
    loading: bool,
    /// Whether a number has been converted, which makes a match inexact.
    converted: bool,
    /// Whether values are judged as a type checker would, with nothing converted.
    pub(super) is_lenient: bool,
    depth: u32,
    /// The objects whose attributes are being checked, or have been, each with its checks. They may form a cycle.
    visited: Option<Box<Visited<'py>>>,
}

type Visited<'py> = indexmap::IndexMap<(usize, usize), Bound<'py, PyAny>, FxBuildHasher>;

impl<'a, 'py> ValidationState<'a, 'py> {
    /// A pass that returns the value to keep: numbers converted, containers copied.
    pub fn adopting(owned_by: Owner<'a, 'py>) -> Self {
        Self { owned_by: Some(owned_by), ..Self::checking() }
    }

    pub fn checking() -> Self {
        Self { owned_by: None, loading: false, converted: false, is_lenient: false, depth: 0, visited: None }
    }

    pub fn lenient() -> Self {
        Self { is_lenient: true, ..Self::checking() }
    }

    pub(super) fn first_visit(&mut self, attributes: &[Key], value: &Bound<'py, PyAny>) -> bool {
        let key = (attributes.as_ptr().addr(), value.as_ptr().addr());
        self.visited.get_or_insert_default().insert(key, value.clone()).is_none()
    }

    pub fn loading(self) -> Self {
        Self { loading: true, ..self }
    }

    #[inline]
    pub fn apply(&mut self, validator: &Bound<'py, Validator>, value: &Bound<'py, PyAny>) -> ValidationResult<'py> {
        if validator.get().surely_accepts(value) { Ok(value.clone()) } else { self.apply_in_full(validator, value) }
    }

    fn apply_in_full(&mut self, validator: &Bound<'py, Validator>, value: &Bound<'py, PyAny>) -> ValidationResult<'py> {
        let py = value.py();
        let kept = |fits: bool| fits.then(|| value.clone());
        let accepted = match &validator.get().kind {
            Kind::Any => kept(true),
            Kind::None => kept(value.is_none()),
            Kind::Int | Kind::Float if self.is_lenient => None,
            Kind::Int => self.integer(value)?,
            Kind::Float => self.float(value)?,
            Kind::Builtin(wanted) => kept(class::derives_from(&value.get_type(), wanted.bind(py))),
            Kind::Instance(wanted) => kept(match value.is_instance(wanted.bind(py)) {
                // The class refuses to be asked.
                Err(error) if self.is_lenient && error.is_instance_of::<PyException>(py) => true,
                answer => answer?,
            }),
            Kind::Protocol(_, members) => kept(has_members(value, members)?),
            Kind::Subclass(of) => kept(value.cast().map_or(Ok(false), |class| is_subclass(class, of.bind(py)))?),
            Kind::Callable => kept(value.is_callable()),
            Kind::Literal(values) => self.literal(values, value)?,
            Kind::Union(members) => self.union(members, value)?,
            Kind::Constrained(inner, constraints) => {
                let accepted = self.apply(inner.bind(py), value)?;
                self.require(constraints, &accepted)?;
                Some(accepted)
            }
            Kind::Named(..) => {
                let _nesting = Nesting::enter(py)?;
                validator.get().target(py).map(|target| self.apply(&target, value)).transpose()?
            }
            _ => {
                if self.depth >= MAX_DEPTH {
                    return Err(ValidationFailure::TooDeep);
                }
                self.depth += 1;
                let accepted = self.collection(validator, value);
                self.depth -= 1;
                accepted?
            }
        };
        match accepted {
            Some(accepted) => Ok(accepted),
            None if self.is_lenient && super::lenient::stands_in(&validator.get().kind, value)? => Ok(value.clone()),
            None => Err(ValidationFailure::wrong_type(validator, value)),
        }
    }

    pub fn require(
        &self,
        constraints: &[Py<Constraint>],
        value: &Bound<'py, PyAny>,
    ) -> Result<(), ValidationFailure<'py>> {
        let py = value.py();
        for constraint in constraints {
            let cause = match constraint.get().holds(value) {
                Ok(true) => continue,
                Ok(false) => None,
                Err(error) if constraint.get().refuses_by(py, &error) => Some(error),
                Err(error) if self.loading && error.is_instance_of::<PyAttributeError>(py) => continue,
                Err(error) => return Err(error.into()),
            };
            return Err(
                ValidationFailure::refused(Expected::Constraint(constraint.bind(py).clone()), value).caused_by(cause)
            );
        }
        Ok(())
    }

    fn integer(&mut self, value: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let py = value.py();
        if value.is_instance_of::<PyInt>() {
            return Ok((!value.is_instance_of::<PyBool>()).then(|| value.clone()));
        }
        // The real class is asked, so that an object cannot pass by claiming a `__class__`.
        let class = value.get_type();
        if class::lookup(&class, crate::ffi::intern!(py, "__index__")).is_none()
            || !class.is_subclass(INTEGRAL.get(py)?)?
        {
            return Ok(None);
        }
        self.converted = true;
        INDEX.get(py)?.call1((value,)).map(Some)
    }

    fn float(&mut self, value: &Bound<'py, PyAny>) -> Result<Option<Bound<'py, PyAny>>, ValidationFailure<'py>> {
        let py = value.py();
        if value.is_instance_of::<PyFloat>() {
            return Ok(Some(value.clone()));
        }
        let Some(integer) = self.integer(value)? else { return Ok(None) };
        self.converted = true;
        match integer.extract() {
            Ok(number) => Ok(Some(PyFloat::new(py, number).into_any())),
            Err(error) if error.is_instance_of::<PyOverflowError>(py) => {
                Err(ValidationFailure::must_be("within the range of a float", value))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Equal is not enough: `True` and `1.0` are not `Literal[1]`.
    fn literal(
        &mut self,
        values: &[Py<PyAny>],
        value: &Bound<'py, PyAny>,
    ) -> Result<Option<Bound<'py, PyAny>>, ValidationFailure<'py>> {
        let py = value.py();
        let given = self.integer(value)?.unwrap_or_else(|| value.clone());
        let mut has_its_type = false;
        for allowed in
            values.iter().map(|allowed| allowed.bind(py)).filter(|allowed| allowed.get_type().is(given.get_type()))
        {
            has_its_type = true;
            if allowed.eq(&given)? {
                return Ok(Some(given));
            }
        }
        if has_its_type {
            Err(ValidationFailure::must_be(super::describe::choices(py, values), value))
        } else {
            Ok(None)
        }
    }

    /// The first exact match, or else the first match that converts a number.
    fn union(
        &mut self,
        members: &[Py<Validator>],
        value: &Bound<'py, PyAny>,
    ) -> Result<Option<Bound<'py, PyAny>>, ValidationFailure<'py>> {
        let converted_before = self.converted;
        let (mut inexact, mut nearest) = (None, None);
        for member in members {
            self.converted = false;
            // What a refused member has visited was not found good.
            let visited = self.visited.as_ref().map_or(0, |visited| visited.len());
            match self.apply(member.bind(value.py()), value) {
                Ok(accepted) if !self.converted => {
                    self.converted = converted_before;
                    return Ok(Some(accepted));
                }
                Ok(accepted) => inexact = inexact.or(Some(accepted)),
                Err(failure @ (ValidationFailure::Raised(_) | ValidationFailure::TooDeep)) => return Err(failure),
                Err(failure) if failure.is_about_outer_type() => {}
                Err(failure) => {
                    self.visited.iter_mut().for_each(|all| all.truncate(visited));
                    if nearest.is_none() || has_tag_of(member.bind(value.py()), value) {
                        nearest = Some(failure);
                    }
                }
            }
        }
        self.converted = converted_before || inexact.is_some();
        match (inexact, nearest) {
            (None, Some(failure)) => Err(failure),
            (inexact, _) => Ok(inexact),
        }
    }
}

/// Whether the value is a dict that has the `Literal` values of this `TypedDict`.
fn has_tag_of(validator: &Bound<'_, Validator>, value: &Bound<'_, PyAny>) -> bool {
    let validator = Validator::bare(validator);
    let (Kind::TypedDict { keys, .. }, Ok(dict)) = (&validator.get().kind, value.cast::<PyDict>()) else {
        return false;
    };
    let matches = |key: &Key| {
        let given = dict.get_item(&key.name).ok().flatten();
        given.is_some_and(|given| ValidationState::checking().apply(key.validator.bind(value.py()), &given).is_ok())
    };
    let mut tags =
        keys.iter().filter(|key| key.required && matches!(key.validator.get().kind, Kind::Literal(_))).peekable();
    tags.peek().is_some() && tags.all(matches)
}

/// A member on the class counts without being read, so no property runs.
fn has_members(value: &Bound<'_, PyAny>, members: &[Py<PyString>]) -> PyResult<bool> {
    let class = value.get_type();
    for member in members.iter().map(|member| member.bind(value.py())) {
        let is_special = member.to_string_lossy().starts_with("__");
        let present = match class::lookup(&class, member) {
            // `__hash__ = None` is how a class opts out of a special method.
            Some(found) => !(is_special && found.is_none()),
            None if is_special && value.is_instance_of::<PyType>() => {
                value.getattr_opt(member)?.is_some_and(|found| !found.is_callable())
            }
            None => value.hasattr(member)?,
        };
        if !present {
            return Ok(false);
        }
    }
    Ok(true)
}

pub(super) fn is_subclass(given: &Bound<'_, PyType>, of: &Bound<'_, Validator>) -> PyResult<bool> {
    let py = given.py();
    let _nesting = Nesting::enter(py)?;
    match &of.get().kind {
        Kind::Any => Ok(true),
        Kind::Union(members) => {
            members.iter().try_fold(false, |found, member| Ok(found || is_subclass(given, member.bind(py))?))
        }
        Kind::Constrained(inner, _) => is_subclass(given, inner.bind(py)),
        Kind::Named(..) => of.get().target(py).map_or(Ok(false), |target| is_subclass(given, &target)),
        Kind::Callable => Ok(class::lookup(given, crate::ffi::intern!(py, "__call__")).is_some()),
        Kind::Protocol(_, members) => Ok(members.iter().all(|member| declares(given, member.bind(py)))),
        kind => super::describe::origin(py, kind).map_or(Ok(false), |origin| given.is_subclass(&origin)),
    }
}

/// Whether the class defines the name, or annotates it for its instances.
pub(super) fn declares<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>) -> bool {
    let annotates =
        |base: &Bound<'py, PyType>| base.getattr("__annotations__").and_then(|all| all.contains(name)).unwrap_or(false);
    class::lookup(class, name).is_some() || class::mro(class).iter().any(annotates)
}
