//! The part of a validator that a few machine instructions can decide.

use pyo3::basic::CompareOp;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyString};

use super::constraint::Test;
use super::{Constraint, Kind, Length};
use crate::ffi::object::{self, address};

/// Accepts a subset of what its validator accepts unchanged. Addresses stay valid
/// because the validator holds the objects.
#[derive(Clone)]
#[repr(u8)]
pub enum FastCheck {
    Never,
    Always,
    Class(usize),
    Int { min: i64, max: i64 },
    Float { min: f64, max: f64 },
    Str(Length),
    Object(usize),
    AnyOf(Box<[FastCheck]>),
}

impl FastCheck {
    pub(super) fn of(py: Python<'_>, kind: &Kind) -> Self {
        match kind {
            Kind::Any => Self::Always,
            Kind::None => Self::Object(py.None().as_ptr().addr()),
            Kind::Int => Self::Class(address(&py.get_type::<PyInt>())),
            Kind::Float => Self::Class(address(&py.get_type::<PyFloat>())),
            Kind::Builtin(class) | Kind::Instance(class) => Self::Class(class.as_ptr().addr()),
            Kind::Literal(values) => {
                Self::AnyOf(values.iter().map(|value| Self::Object(value.as_ptr().addr())).collect())
            }
            // A later member must not take a container that an earlier one would copy.
            Kind::Union(members) => {
                let mut copies = false;
                let mut options = Vec::new();
                for member in members.iter().map(Py::get) {
                    copies |= member.makes_containers;
                    match &member.fast_check {
                        Self::Never => {}
                        _ if copies && !matches!(member.kind, Kind::None | Kind::Int | Kind::Float) => {}
                        Self::AnyOf(inner) => options.extend(inner.iter().cloned()),
                        other => options.push(other.clone()),
                    }
                }
                Self::AnyOf(options.into())
            }
            Kind::Constrained(inner, constraints) => {
                let widest = match &inner.get().kind {
                    Kind::Int => Self::Int { min: i64::MIN, max: i64::MAX },
                    Kind::Float => Self::Float { min: f64::NEG_INFINITY, max: f64::INFINITY },
                    Kind::Builtin(class) if class.is(py.get_type::<PyString>()) => Self::Str(Length::ANY),
                    _ => Self::Never,
                };
                constraints
                    .iter()
                    .try_fold(widest, |fast_check, constraint| fast_check.narrowed(py, constraint.get()))
                    .unwrap_or(Self::Never)
            }
            _ => Self::Never,
        }
    }

    fn narrowed(self, py: Python<'_>, constraint: &Constraint) -> Option<Self> {
        let operand = constraint.operand.bind(py);
        Some(match (self, &constraint.test) {
            (Self::Int { min, max }, Test::Bound(op)) => {
                let bound = object::small_int(operand)?;
                match op {
                    CompareOp::Gt => Self::Int { min: min.max(bound.checked_add(1)?), max },
                    CompareOp::Ge => Self::Int { min: min.max(bound), max },
                    CompareOp::Lt => Self::Int { min, max: max.min(bound.checked_sub(1)?) },
                    _ => Self::Int { min, max: max.min(bound) },
                }
            }
            (Self::Float { min, max }, Test::Bound(op)) => {
                let bound = match operand.cast_exact::<PyFloat>() {
                    Ok(bound) => bound.value(),
                    Err(_) => f64::from(i32::try_from(object::small_int(operand)?).ok()?),
                };
                match op {
                    CompareOp::Gt if bound < f64::INFINITY => Self::Float { min: min.max(bound.next_up()), max },
                    CompareOp::Ge => Self::Float { min: min.max(bound), max },
                    CompareOp::Lt if bound > f64::NEG_INFINITY => Self::Float { min, max: max.min(bound.next_down()) },
                    CompareOp::Le => Self::Float { min, max: max.min(bound) },
                    _ => return None,
                }
            }
            (Self::Str(length), Test::MinLen(min)) => Self::Str(Length { min: length.min.max(*min), ..length }),
            (Self::Str(length), Test::MaxLen(max)) => Self::Str(Length { max: length.max.min(*max), ..length }),
            _ => return None,
        })
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of every write")]
    pub fn accepts(&self, value: &Bound<'_, PyAny>) -> bool {
        match self {
            Self::Never => false,
            Self::Always => true,
            Self::Class(class) => object::class_address(value) == *class,
            Self::Int { min, max } => {
                matches!(object::small_int(value), Some(number) if *min <= number && number <= *max)
            }
            Self::Float { min, max } => {
                matches!(object::exact_float(value), Some(number) if *min <= number && number <= *max)
            }
            Self::Str(length) => matches!(object::exact_str_length(value), Some(found) if length.allows(found)),
            Self::Object(wanted) => address(value) == *wanted,
            Self::AnyOf(options) => Self::any_accepts(options, value),
        }
    }

    #[inline(never)]
    fn any_accepts(options: &[Self], value: &Bound<'_, PyAny>) -> bool {
        options.iter().any(|option| option.accepts(value))
    }
}
