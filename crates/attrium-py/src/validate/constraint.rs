//! Bounds, lengths, patterns and predicates.

use pyo3::basic::CompareOp;
use pyo3::exceptions::PyArithmeticError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyString};
use pyo3::{PyTraverseError, PyVisit};
use regex::Regex;

use super::Kind;
use crate::ffi::{class, intern};
use crate::support::errors::{DefinitionError, brief, is_refusal};
use crate::support::functions::{refuse_async, verdict};
use crate::support::imports::{AS_WRITTEN, IS_MULTIPLE};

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
                Ok(text) => Test::Regex(compile(text.to_str()?).map_err(|error| {
                    DefinitionError::new_err(format!(
                        "{error}\nfor look-around and back-references, pass re.compile(...)"
                    ))
                })?),
                Err(_) if operand.hasattr("search")? => Test::CompiledPattern,
                Err(_) => return Err(wrong("a str or a compiled re.Pattern")),
            },
            "check" if operand.is_callable() => refuse_async(option, operand).map(|()| Test::Predicate)?,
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
            Test::Bound(op) if is_inexact_mix(value, operand) => {
                let written = AS_WRITTEN.get(py)?;
                written.call1((value,))?.rich_compare(written.call1((operand,))?, *op)?.is_truthy()
            }
            Test::Bound(op) => value.rich_compare(operand, *op)?.is_truthy(),
            Test::MultipleOf => is_multiple(value, operand),
            Test::MinLen(min) => Ok(value.len()? >= *min),
            Test::MaxLen(max) => Ok(value.len()? <= *max),
            Test::Regex(regex) => {
                Ok(value.cast::<PyString>().is_ok_and(|text| regex.is_match(&text.to_string_lossy())))
            }
            Test::CompiledPattern => Ok(!operand.call_method1(intern!(py, "search"), (value,))?.is_none()),
            Test::Predicate => verdict("a check", operand.call1((value,))?),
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

/// The largest float below which each integer is one.
const EXACT_INTEGERS: f64 = 9_007_199_254_740_992.0;

/// Whether a float meets another kind of number, for which it has to count as the digits that it is written with.
fn is_inexact_mix(value: &Bound<'_, PyAny>, operand: &Bound<'_, PyAny>) -> bool {
    let (number, other) = match (value.cast::<PyFloat>(), operand.cast::<PyFloat>()) {
        (Ok(number), Err(_)) => (number.value(), operand),
        (Err(_), Ok(number)) => (number.value(), value),
        _ => return false,
    };
    number.is_finite()
        && if other.is_instance_of::<PyInt>() { number.abs() >= EXACT_INTEGERS } else { is_exact_number(other) }
}

fn is_exact_number(value: &Bound<'_, PyAny>) -> bool {
    class::each_in_mro(&value.get_type()).any(|base| matches!(&*class::name(&base), "Decimal" | "Fraction"))
}

/// Between floats there are a few units in the last place of slack, so that `0.1 + 0.2` is a multiple of 0.1.
fn is_multiple(value: &Bound<'_, PyAny>, divisor: &Bound<'_, PyAny>) -> PyResult<bool> {
    let small = |number: &Bound<'_, PyAny>| number.extract::<f64>().ok().filter(|it| it.abs() < EXACT_INTEGERS);
    let is_float = |number: &Bound<'_, PyAny>| number.is_instance_of::<PyFloat>();
    let exactly = || IS_MULTIPLE.get(value.py())?.call1((value, divisor))?.is_truthy();
    if is_exact_number(value) || is_exact_number(divisor) {
        return exactly();
    }
    if !is_float(value) && !is_float(divisor) {
        return Ok(!value.rem(divisor)?.is_truthy()?);
    }
    let pair =
        small(value).zip(small(divisor)).filter(|(number, step)| is_float(value) && number.abs() < step.abs() * 1e12);
    let Some((value, divisor)) = pair else { return exactly() };
    let rest = (value % divisor).abs();
    // A whole divisor is exact, so it needs none.
    let slack = if divisor.fract() == 0.0 { 0.0 } else { 2.0 * f64::EPSILON * value.abs() };
    Ok(rest.min(divisor.abs() - rest) <= slack)
}

/// The compiler recurses for each group inside another, which a small thread has no room for.
fn compile(pattern: &str) -> Result<Regex, regex::Error> {
    stacker::maybe_grow(2 << 20, 4 << 20, || Regex::new(pattern))
}
