//! Why a value was refused, as data, and the one place where that becomes an exception.

use std::fmt::Write;

use pyo3::prelude::*;
use pyo3::types::{PyInt, PyString, PyTuple, PyType};

use super::constraint::callable_name;
use super::{Constraint, MAX_DEPTH, Validator};
use crate::ffi::class;
use crate::ffi::container::Checked;
use crate::support::errors::{TypeMismatch, ValidationError, brief, class_name, is_refusal};
use crate::support::imports::ALSO_DERIVED_FROM;
use crate::support::missing::or_missing;

pub type ValidationResult<'py> = Result<Bound<'py, PyAny>, ValidationFailure<'py>>;

/// Why a validation has ended: the value is bad, or some code raised.
pub enum ValidationFailure<'py> {
    Refused(Box<Violation<'py>>),
    TooDeep,
    /// User code raised something that is not about the value.
    Raised(PyErr),
}

/// A bad value, as data. It is put into words only if it is raised.
pub struct Violation<'py> {
    expected: Expected<'py>,
    value: Bound<'py, PyAny>,
    /// Indexes and keys, innermost first.
    path: Vec<Bound<'py, PyAny>>,
    /// "key" or "item" where the value has no index of its own.
    role: Option<&'static str>,
    cause: Option<PyErr>,
}

/// What a bad value should have been.
pub(super) enum Expected<'py> {
    Type(Bound<'py, Validator>),
    Constraint(Bound<'py, Constraint>),
    Length { wanted: String, found: usize },
    Text(String),
}

/// Whose value it was.
pub struct ErrorContext<'a, 'py> {
    pub owner: &'a Bound<'py, PyType>,
    pub field: &'a Bound<'py, PyString>,
    /// A `repr=False` value, which no error may show or keep.
    pub secret: bool,
    /// Words that follow the field's name.
    pub source: &'a str,
}

/// A failure in words, but for whose value it was.
pub struct Wording<'py> {
    pub class: Bound<'py, PyAny>,
    /// Outermost first.
    pub path: Vec<Bound<'py, PyAny>>,
    /// What follows the path.
    pub words: String,
    pub expected: String,
    pub value: Option<Bound<'py, PyAny>>,
    pub cause: Option<PyErr>,
}

impl<'py> Wording<'py> {
    pub fn plain(py: Python<'py>, words: String) -> Self {
        let class = py.get_type::<ValidationError>().into_any();
        Self { class, path: Vec::new(), words, expected: String::new(), value: None, cause: None }
    }
}

impl From<PyErr> for ValidationFailure<'_> {
    fn from(error: PyErr) -> Self {
        Self::Raised(error)
    }
}

impl<'py> ValidationFailure<'py> {
    #[cold]
    pub(super) fn refused(expected: Expected<'py>, value: &Bound<'py, PyAny>) -> Self {
        Self::Refused(Box::new(Violation { expected, value: value.clone(), path: Vec::new(), role: None, cause: None }))
    }

    pub fn wrong_type(validator: &Bound<'py, Validator>, value: &Bound<'py, PyAny>) -> Self {
        Self::refused(Expected::Type(validator.clone()), value)
    }

    /// What was wanted and the class of what was found, without running the value's `repr`.
    pub fn summary(&self) -> Option<(String, Bound<'py, PyType>)> {
        let Self::Refused(violation) = self else { return None };
        Some((violation.expected(), violation.value.get_type()))
    }

    pub fn must_be(wanted: impl Into<String>, value: &Bound<'py, PyAny>) -> Self {
        Self::refused(Expected::Text(wanted.into()), value)
    }

    pub(super) fn wrong_length(wanted: String, found: usize, value: &Bound<'py, PyAny>) -> Self {
        Self::refused(Expected::Length { wanted, found }, value)
    }

    pub fn unconvertible(converter: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>, cause: PyErr) -> Self {
        Self::must_be(format!("accepted by {}", callable_name(converter)), value).caused_by(Some(cause))
    }

    fn amended(mut self, amend: impl FnOnce(&mut Violation<'py>)) -> Self {
        if let Self::Refused(violation) = &mut self {
            amend(violation);
        }
        self
    }

    pub(super) fn caused_by(self, cause: Option<PyErr>) -> Self {
        self.amended(|violation| violation.cause = cause)
    }

    pub fn at(self, key: &Bound<'py, PyAny>) -> Self {
        self.amended(|violation| violation.path.push(key.clone()))
    }

    #[cold]
    pub(super) fn at_index(self, py: Python<'py>, index: usize) -> Self {
        self.at(&PyInt::new(py, index))
    }

    pub fn value(&self) -> Option<&Bound<'py, PyAny>> {
        if let Self::Refused(violation) = self { Some(&violation.value) } else { None }
    }

    /// The type that the value does not have, if that is what is wrong.
    pub fn wanted_type(&self) -> Option<&Bound<'py, Validator>> {
        match self {
            Self::Refused(violation) if let Expected::Type(validator) = &violation.expected => Some(validator),
            _ => None,
        }
    }

    pub fn in_role(self, role: &'static str) -> Self {
        self.amended(|violation| {
            violation.path.clear();
            violation.role = Some(role);
        })
    }

    /// Whether the value did not even get past the first look at its type.
    pub fn is_about_outer_type(&self) -> bool {
        matches!(self, Self::Refused(it) if matches!(it.expected, Expected::Type(_)) && it.path.is_empty() && it.role.is_none())
    }

    #[cold]
    pub fn into_error(self, context: &ErrorContext<'_, 'py>) -> PyErr {
        let py = context.owner.py();
        let made = self.into_wording(py, context.secret, context.source).and_then(|wording| {
            let mut message = format!("{}.{}", class::name(context.owner), context.field.to_string_lossy());
            for step in &wording.path {
                let _ = write!(message, "[{}]", brief(step));
            }
            let (path, value) = (PyTuple::new(py, wording.path)?, or_missing(py, wording.value)?);
            let details = (message + &wording.words, context.owner, context.field, path, value, wording.expected);
            let error = PyErr::from_value(wording.class.call1(details)?);
            if wording.cause.is_some() {
                error.set_cause(py, wording.cause);
            }
            Ok(error)
        });
        made.unwrap_or_else(|error| error)
    }

    /// `secret` and `source` are as in [`ErrorContext`]. What some code raised is raised again.
    pub fn into_wording(self, py: Python<'py>, secret: bool, source: &str) -> PyResult<Wording<'py>> {
        match self {
            Self::Raised(error) => Err(error),
            Self::Refused(violation) => violation.into_wording(secret, source),
            Self::TooDeep => {
                let expected = format!("nested at most {MAX_DEPTH} deep");
                Ok(Wording {
                    words: format!("{source} must be {expected}"),
                    expected,
                    ..Wording::plain(py, String::new())
                })
            }
        }
    }
}

impl<'py> Violation<'py> {
    fn into_wording(mut self, secret: bool, source: &str) -> PyResult<Wording<'py>> {
        let py = self.value.py();
        let class = match (&self.expected, &self.cause) {
            (Expected::Type(_), _) => py.get_type::<TypeMismatch>().into_any(),
            // Whoever caught a converter's own error still does.
            (Expected::Text(_), Some(cause)) if !is_refusal(py, cause) => {
                ALSO_DERIVED_FROM.get(py)?.call1((cause.get_type(py),))?
            }
            _ => py.get_type::<ValidationError>().into_any(),
        };
        self.path.reverse();
        if secret {
            // Keys are part of the value, and a cause's message tends to quote it.
            self.path.clear();
            self.cause = None;
        }
        let (expected, role) = (self.expected(), self.role.map(|role| format!(" {role}")).unwrap_or_default());
        let mut words = format!("{role}{source} must be {expected}, got {}", self.got(secret));
        if let Some(cause) = &self.cause {
            let _ = write!(words, " ({})", brief(cause.value(py)));
        }
        Ok(Wording {
            class,
            path: self.path,
            words,
            expected,
            value: (!secret).then_some(self.value),
            cause: self.cause,
        })
    }

    fn expected(&self) -> String {
        match &self.expected {
            Expected::Type(validator) => Validator::describe(validator),
            Expected::Constraint(constraint) => constraint.get().describe(constraint.py()),
            Expected::Length { wanted, .. } | Expected::Text(wanted) => wanted.clone(),
        }
    }

    fn got(&self, secret: bool) -> String {
        let shown = if secret { "<hidden>".to_owned() } else { brief(&self.value) };
        match self.expected {
            Expected::Type(_) if secret || !self.value.is_none() => {
                let builtin = Checked::of(&self.value).map(|checked| checked.shape().builtin(self.value.py()));
                format!("{} {shown}", builtin.map_or_else(|| class_name(&self.value), |builtin| class::name(&builtin)))
            }
            Expected::Length { found, .. } if !secret => format!("length {found}"),
            _ => shown,
        }
    }
}
