//! Bounds, lengths, patterns and predicates.

use pyo3::basic::CompareOp;
use pyo3::exceptions::PyArithmeticError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyString};
use pyo3::{PyTraverseError, PyVisit, intern};
use regex::Regex;

use super::Kind;
use crate::support::errors::{DefinitionError, brief, is_refusal};

/// One condition on a value that has passed its type check.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Constraint {
    pub(super) test: Test,
    /// The bound, divisor, pattern or predicate, as it was given.
    pub(super) operand: Py<PyAny>,
}

/// What a constraint asks of a value.
pub(super) enum Test {
    Bound(CompareOp),
    MultipleOf,
    MinLen(usize),
    MaxLen(usize),
    Regex(Regex),
    CompiledPattern,
    Predicate,
}

/// What a validator's values are, as far as it decides which constraints make sense.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Nothing,
    Number,
    Text,
    Bytes,
    Collection,
    Unknown,
}

impl Family {
    pub(super) fn of(py: Python<'_>, kind: &Kind) -> Self {
        match kind {
            Kind::None => Self::Nothing,
            Kind::Int | Kind::Float => Self::Number,
            Kind::Builtin(class) if class.is(py.get_type::<PyBool>()) => Self::Number,
            Kind::Builtin(class) if class.is(py.get_type::<PyString>()) => Self::Text,
            Kind::Builtin(class) if class.is(py.get_type::<PyBytes>()) => Self::Bytes,
            Kind::Literal(values) if values.iter().all(|it| it.bind(py).is_instance_of::<PyString>()) => Self::Text,
            Kind::Literal(values) if values.iter().all(|it| it.bind(py).is_instance_of::<PyInt>()) => Self::Number,
            Kind::List(..)
            | Kind::Set(..)
            | Kind::Dict(..)
            | Kind::TypedDict { .. }
            | Kind::FrozenSet(_)
            | Kind::Tuple { .. } => Self::Collection,
            Kind::Constrained(inner, _) => Self::of(py, &inner.get().kind),
            _ => Self::Unknown,
        }
    }
}

#[pymethods]
impl Constraint {
    /// `option` is the name that `field()` gives the constraint.
    #[new]
    pub fn new(option: &str, operand: &Bound<'_, PyAny>) -> PyResult<Self> {
        let wrong =
            |wanted: &str| DefinitionError::new_err(format!("{option} must be {wanted}, got {}", brief(operand)));
        let length = || {
            operand.extract().ok().filter(|_| !operand.is_instance_of::<PyBool>()).ok_or_else(|| wrong("an int >= 0"))
        };
        let test = match option {
            "gt" | "ge" | "lt" | "le" if operand.cast::<PyFloat>().is_ok_and(|bound| bound.value().is_nan()) => {
                return Err(wrong("something that values can be compared with"));
            }
            "gt" => Test::Bound(CompareOp::Gt),
            "ge" => Test::Bound(CompareOp::Ge),
            "lt" => Test::Bound(CompareOp::Lt),
            "le" => Test::Bound(CompareOp::Le),
            "multiple_of" if operand.is_truthy()? => Test::MultipleOf,
            "multiple_of" => return Err(wrong("other than zero")),
            "min_len" => Test::MinLen(length()?),
            "max_len" => Test::MaxLen(length()?),
            "pattern" => match operand.cast::<PyString>() {
                Ok(text) => Test::Regex(Regex::new(text.to_str()?).map_err(|error| {
                    DefinitionError::new_err(format!(
                        "{error}\nfor look-around and back-references, pass re.compile(...)"
                    ))
                })?),
                Err(_) if operand.hasattr("search")? => Test::CompiledPattern,
                Err(_) => return Err(wrong("a str or a compiled re.Pattern")),
            },
            "check" if operand.is_callable() => Test::Predicate,
            "check" => return Err(wrong("callable")),
            _ => return Err(DefinitionError::new_err(format!("there is no constraint called {option}"))),
        };
        Ok(Self { test, operand: operand.clone().unbind() })
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.operand)
    }
}

impl Constraint {
    pub fn operand<'py>(&self, py: Python<'py>) -> &Bound<'py, PyAny> {
        self.operand.bind(py)
    }

    pub(super) fn fits(&self, py: Python<'_>, family: Family) -> bool {
        let operand = self.operand.bind(py);
        match (&self.test, family) {
            (_, Family::Nothing) => false,
            (_, Family::Unknown) | (Test::Predicate, _) => true,
            (Test::Bound(_) | Test::MultipleOf, _)
                if operand.is_instance_of::<PyInt>() || operand.is_instance_of::<PyFloat>() =>
            {
                family == Family::Number
            }
            (Test::Bound(_), _) => (family == Family::Text) == operand.is_instance_of::<PyString>(),
            (Test::MultipleOf, _) => family == Family::Number,
            (Test::MinLen(_) | Test::MaxLen(_), _) => family != Family::Number,
            (Test::Regex(_), _) => family == Family::Text,
            (Test::CompiledPattern, _) => matches!(family, Family::Text | Family::Bytes),
        }
    }

    pub(super) fn holds(&self, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        let py = value.py();
        let operand = self.operand.bind(py);
        match &self.test {
            Test::Bound(op) => value.rich_compare(operand, *op)?.is_truthy(),
            Test::MultipleOf => is_multiple(value, operand),
            Test::MinLen(min) => Ok(value.len()? >= *min),
            Test::MaxLen(max) => Ok(value.len()? <= *max),
            Test::Regex(regex) => {
                Ok(value.cast::<PyString>().is_ok_and(|text| regex.is_match(&text.to_string_lossy())))
            }
            Test::CompiledPattern => Ok(!operand.call_method1(intern!(py, "search"), (value,))?.is_none()),
            Test::Predicate => operand.call1((value,))?.is_truthy(),
        }
    }

    /// Whether an exception from [`Self::holds`] speaks of the value. A decimal NaN raises when it is compared.
    pub(super) fn refuses_by(&self, py: Python<'_>, error: &PyErr) -> bool {
        is_refusal(py, error)
            || (!matches!(self.test, Test::Predicate) && error.is_instance_of::<PyArithmeticError>(py))
    }

    /// What follows "must be".
    pub fn describe(&self, py: Python<'_>) -> String {
        let operand = self.operand.bind(py);
        match &self.test {
            Test::Bound(CompareOp::Gt) => format!("> {}", brief(operand)),
            Test::Bound(CompareOp::Ge) => format!(">= {}", brief(operand)),
            Test::Bound(CompareOp::Lt) => format!("< {}", brief(operand)),
            Test::Bound(_) => format!("<= {}", brief(operand)),
            Test::MultipleOf => format!("a multiple of {}", brief(operand)),
            Test::MinLen(min) => format!("of length >= {min}"),
            Test::MaxLen(max) => format!("of length <= {max}"),
            Test::Regex(_) | Test::CompiledPattern => format!("a match for {}", brief(operand)),
            Test::Predicate => format!("accepted by {}", callable_name(operand)),
        }
    }
}

pub(super) fn callable_name(callable: &Bound<'_, PyAny>) -> String {
    let name = callable.getattr("__name__").and_then(|name| name.extract());
    name.unwrap_or_else(|_| brief(callable))
}

/// Floats get a few units in the last place of slack, so that 0.3 is a multiple of 0.1.
fn is_multiple(value: &Bound<'_, PyAny>, divisor: &Bound<'_, PyAny>) -> PyResult<bool> {
    if !value.is_instance_of::<PyFloat>() && !divisor.is_instance_of::<PyFloat>() {
        return Ok(!value.rem(divisor)?.is_truthy()?);
    }
    let (value, divisor): (f64, f64) = (value.extract()?, divisor.extract()?);
    let rest = (value % divisor).abs();
    // A whole divisor is exact, so it needs none.
    let slack = if divisor.fract() == 0.0 { 0.0 } else { 2.0 * f64::EPSILON * value.abs() };
    Ok(rest.min(divisor.abs() - rest) <= slack)
}
