//! Validators in words.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyTuple, PyType};

use super::{Kind, Length, Validator};
use crate::ffi::class;
use crate::support::errors::brief;

/// The class that each of a validator's values is an instance of, if there is one.
pub(super) fn origin<'py>(py: Python<'py>, kind: &Kind) -> Option<Bound<'py, PyType>> {
    Some(match kind {
        Kind::None => py.None().bind(py).get_type(),
        Kind::Int => py.get_type::<PyInt>(),
        Kind::Float => py.get_type::<PyFloat>(),
        Kind::Subclass(_) => py.get_type::<PyType>(),
        Kind::Tuple { .. } => py.get_type::<PyTuple>(),
        Kind::FrozenSet(_) => py.get_type::<PyFrozenSet>(),
        Kind::List(..) => py.get_type::<PyList>(),
        Kind::Set(..) => py.get_type::<PySet>(),
        Kind::Dict(..) | Kind::TypedDict { .. } => py.get_type::<PyDict>(),
        Kind::Builtin(class)
        | Kind::Instance(class)
        | Kind::Protocol(class, _)
        | Kind::Abstract(class, ..)
        | Kind::Record(class, _) => class.bind(py).clone(),
        _ => return None,
    })
}

/// `'a'`, or `one of 'a', 'b'`.
pub fn choices(py: Python<'_>, values: &[Py<PyAny>]) -> String {
    const SHOWN: usize = 12;
    let mut words: Vec<_> = values.iter().take(SHOWN).map(|value| brief(value.bind(py))).collect();
    if values.len() > SHOWN {
        words.push("...".to_owned());
    }
    format!("{}{}", if values.len() == 1 { "" } else { "one of " }, words.join(", "))
}

impl Validator {
    /// The type, as it would be annotated, without constraints.
    pub fn describe(this: &Bound<'_, Self>) -> String {
        let py = this.py();
        let one = |validator: &Py<Self>| Self::describe(validator.bind(py));
        let name = origin(py, &this.get().kind).map(|origin| class::name(&origin)).unwrap_or_default();
        match &this.get().kind {
            Kind::Any => "Any".to_owned(),
            Kind::None => "None".to_owned(),
            Kind::Callable => "callable".to_owned(),
            Kind::Literal(values) => choices(py, values),
            Kind::Union(members) if members.is_empty() => "Never".to_owned(),
            Kind::Union(members) => members.iter().map(one).collect::<Vec<_>>().join(" | "),
            Kind::Constrained(inner, _) => one(inner),
            Kind::Named(name, _) | Kind::TypedDict { name, .. } => name.clone(),
            Kind::Subclass(item)
            | Kind::FrozenSet(item)
            | Kind::List(item, _)
            | Kind::Set(item, _)
            | Kind::Abstract(_, item, None) => {
                format!("{name}[{}]", one(item))
            }
            Kind::Dict(key, value, _) | Kind::Abstract(_, key, Some(value)) => {
                format!("{name}[{}, {}]", one(key), one(value))
            }
            Kind::Tuple { leading, repeated, trailing } => {
                let middle = repeated.iter().map(|item| format!("{}, ...", one(item)));
                let parts: Vec<_> = leading.iter().map(one).chain(middle).chain(trailing.iter().map(one)).collect();
                format!("tuple[{}]", if parts.is_empty() { "()".to_owned() } else { parts.join(", ") })
            }
            _ => name,
        }
    }

    /// The constraints on the value as a whole, each as what follows "must be".
    pub fn conditions(this: &Bound<'_, Self>) -> Vec<String> {
        let py = this.py();
        match &this.get().kind {
            Kind::Constrained(inner, constraints) => {
                let own = constraints.iter().map(|constraint| constraint.get().describe(py));
                Self::conditions(inner.bind(py)).into_iter().chain(own).collect()
            }
            Kind::Union(members) => {
                let all = members.iter().flat_map(|member| Self::conditions(member.bind(py)));
                all.collect::<indexmap::IndexSet<_>>().into_iter().collect()
            }
            Kind::List(_, Length { min, max })
            | Kind::Set(_, Length { min, max })
            | Kind::Dict(_, _, Length { min, max }) => {
                let min = (*min > 0).then(|| format!("of length >= {min}"));
                min.into_iter().chain((*max < usize::MAX).then(|| format!("of length <= {max}"))).collect()
            }
            _ => Vec::new(),
        }
    }
}
