//! Validators as plain data, for the adapters to SQL and pydantic.

use pyo3::basic::CompareOp;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::constraint::Test;
use super::{Constraint, Kind, Length, Validator};

fn bounds(Length { min, max }: Length) -> (Option<usize>, Option<usize>) {
    ((min > 0).then_some(min), (max < usize::MAX).then_some(max))
}

impl Constraint {
    /// The option of `field()` that means this.
    fn option(&self) -> &'static str {
        match self.test {
            Test::Bound(CompareOp::Gt) => "gt",
            Test::Bound(CompareOp::Ge) => "ge",
            Test::Bound(CompareOp::Lt) => "lt",
            Test::Bound(_) => "le",
            Test::MultipleOf => "multiple_of",
            Test::MinLen(_) => "min_len",
            Test::MaxLen(_) => "max_len",
            Test::Regex(_) | Test::CompiledPattern => "pattern",
            Test::Predicate => "check",
        }
    }
}

/// The name of the validator's kind, then its parts.
pub(super) fn outline<'py>(py: Python<'py>, validator: &Validator) -> PyResult<Bound<'py, PyTuple>> {
    match &validator.kind {
        Kind::Any => ("any",).into_pyobject(py),
        Kind::Callable | Kind::Subclass(_) | Kind::Protocol(..) => ("opaque",).into_pyobject(py),
        Kind::Literal(values) => ("literal", values).into_pyobject(py),
        Kind::Union(members) => ("union", members).into_pyobject(py),
        Kind::Tuple { leading, repeated, trailing } => ("tuple", leading, repeated, trailing).into_pyobject(py),
        Kind::FrozenSet(item) => ("frozenset", item, bounds(Length::ANY)).into_pyobject(py),
        Kind::List(item, length) => ("list", item, bounds(*length)).into_pyobject(py),
        Kind::Set(item, length) => ("set", item, bounds(*length)).into_pyobject(py),
        Kind::Dict(key, value, length) => ("dict", key, value, bounds(*length)).into_pyobject(py),
        Kind::TypedDict { keys, extra, .. } => {
            let keys: Vec<_> = keys.iter().map(|key| (&key.name, &key.validator, key.required)).collect();
            ("typed_dict", keys, extra).into_pyobject(py)
        }
        Kind::Abstract(origin, item, value) => ("abstract", origin, item, value).into_pyobject(py),
        Kind::Constrained(inner, all) => {
            let all: Vec<_> = all.iter().map(|it| (it.get().option(), it.get().operand(py))).collect();
            ("constrained", inner, all).into_pyobject(py)
        }
        Kind::Named(name, _) => ("named", validator.target(py), name).into_pyobject(py),
        kind => ("class", super::describe::origin(py, kind)).into_pyobject(py),
    }
}
