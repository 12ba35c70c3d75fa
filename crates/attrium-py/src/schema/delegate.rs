//! An attribute that belongs to an inner object.

use std::sync::OnceLock;

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::GilCell;
use crate::ffi::model::Offset;
use crate::support::errors::DefinitionError;

/// What `delegate(...)` returns.
#[pyclass(frozen, module = "attrium._core")]
pub struct Delegate {
    pub serial: u64,
    pub path: Vec<Py<PyString>>,
    pub renamed: Option<Py<PyString>>,
    pub binding: OnceLock<(Py<PyString>, DelegateKind)>,
    /// For a path of one name: the version tag of the last model class that was asked, and the slot that it named.
    pub known_slot: GilCell<Option<(u32, Offset)>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DelegateKind {
    Attribute,
    /// `__getattr__`.
    Fallback,
    /// `__iadd__` and its like, which must not hand back the inner object.
    InPlace,
    Comparison,
}

impl DelegateKind {
    pub fn of(name: &str) -> PyResult<Self> {
        const OPERATORS: [&str; 13] = [
            "add", "sub", "mul", "matmul", "truediv", "floordiv", "mod", "pow", "lshift", "rshift", "and", "or", "xor",
        ];
        let operator = name.strip_prefix("__i").and_then(|rest| rest.strip_suffix("__"));
        match name {
            "__getattribute__" | "__setattr__" | "__delattr__" | "__init__" | "__new__" => {
                Err(DefinitionError::new_err(format!(
                    "{name} cannot be delegated, since it is needed to reach the inner object: use a Proxy"
                )))
            }
            "__getattr__" => Ok(Self::Fallback),
            "__eq__" | "__ne__" | "__lt__" | "__le__" | "__gt__" | "__ge__" => Ok(Self::Comparison),
            _ if operator.is_some_and(|operator| OPERATORS.contains(&operator)) => Ok(Self::InPlace),
            _ => Ok(Self::Attribute),
        }
    }
}

impl Delegate {
    #[inline]
    pub fn binding<'py>(&self, py: Python<'py>) -> PyResult<(&Bound<'py, PyString>, DelegateKind)> {
        let unnamed = "this delegate has no name: declare it in a class body, or call its __set_name__(cls, name)";
        self.binding.get().map(|(name, role)| (name.bind(py), *role)).ok_or_else(|| DefinitionError::new_err(unnamed))
    }

    pub fn inner_name<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyString>> {
        self.renamed.as_ref().map_or_else(|| Ok(self.binding(py)?.0), |renamed| Ok(renamed.bind(py)))
    }

    /// The names from the owner to the attribute itself.
    pub fn full_path(&self) -> impl DoubleEndedIterator<Item = &Py<PyString>> {
        self.path.iter().chain(self.renamed.as_ref().or(self.binding.get().map(|(name, _)| name)))
    }

    /// The inner object and its name for `wanted`, with `read` for each step.
    pub fn destination<'py>(
        &self,
        obj: &Bound<'py, PyAny>,
        wanted: &Bound<'py, PyString>,
        read: impl Fn(&Bound<'py, PyAny>, &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>>,
    ) -> Option<(Bound<'py, PyAny>, Bound<'py, PyString>)> {
        let inner = self.path.iter().try_fold(obj.clone(), |inner, step| read(&inner, step.bind(obj.py())))?;
        Some((inner, self.renamed.as_ref().map_or(wanted, |renamed| renamed.bind(obj.py())).clone()))
    }

    pub fn path_text(&self, length: usize) -> String {
        self.path.iter().take(length).map(ToString::to_string).collect::<Vec<_>>().join(".")
    }
}
