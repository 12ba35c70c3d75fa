//! `explain`, and what it returns.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};
use serde_json::{Value, json};

use super::lookup::{Found, LookupTrace, Op};
use super::narrate::{narrate, outcome_word};
use super::report::{Report, Role};
use super::show;
use crate::ffi::{class, object};
use crate::support::imports::SHADOWED;

/// What Python would do, as things stood when `explain` was called. It prints as a short trace.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Explanation {
    #[pyo3(get)]
    name: Py<PyString>,
    op: Op,
    lookup: LookupTrace,
}

/// Say how Python would resolve an attribute, without running any code of the object's.
///
/// `op` is "get", "set", "delete", or "special" for syntax such as `len(obj)`. With no name it describes every attribute
/// that matches `pattern`, such as "get_*", and those with double underscores only if `dunder=True`.
///
/// >>> class Circle:
/// ...     radius = 1
/// >>> explain(Circle(), "radius").outcome
/// 'class-attribute'
#[pyfunction(signature = (obj, name = None, /, op = "get", *, pattern = None, dunder = false))]
pub fn explain<'py>(
    obj: &Bound<'py, PyAny>,
    name: Option<&Bound<'py, PyString>>,
    op: &str,
    pattern: Option<&str>,
    dunder: bool,
) -> PyResult<Bound<'py, PyAny>> {
    match name {
        Some(_) if pattern.is_some() || dunder => {
            Err(PyValueError::new_err("pattern and dunder choose among all names, so give no name"))
        }
        Some(name) => Bound::new(obj.py(), Explanation::of(obj, name, op)?).map(Bound::into_any),
        None if op != "get" => Err(PyValueError::new_err("op needs a name")),
        None => Bound::new(obj.py(), super::Overview::of(obj, pattern, dunder)?).map(Bound::into_any),
    }
}

impl Explanation {
    pub fn of<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, op: &str) -> PyResult<Self> {
        let Some(op) = Op::ALL.into_iter().find(|known| known.word() == op) else {
            return Err(PyValueError::new_err(format!("op must be 'get', 'set', 'delete' or 'special', got {op:?}")));
        };
        let name = object::interned(name)?;
        Ok(Self { lookup: LookupTrace::of(obj, &name, op, 0), name: name.unbind(), op })
    }

    pub fn report(&self, py: Python<'_>) -> Report {
        narrate(&self.lookup, self.name.bind(py), self.op)
    }

    pub fn json(&self, py: Python<'_>) -> Value {
        let (report, name) = (self.report(py), self.name.to_string());
        let owner = |spot: &Found| spot.owner.as_ref().map(|owner| class::name(owner.bind(py)));
        let place = |spot: &Found| show::place(py, spot.owner.as_ref(), Some(&name), Some(&spot.value));
        let shadowed: Vec<_> =
            self.lookup.shadowed.iter().map(|it| json!({"owner": owner(it), "location": place(it)})).collect();
        json!({
            "name": name,
            "op": self.op.word(),
            "outcome": self.outcome(),
            "owner": self.lookup.winner.as_ref().and_then(owner),
            "location": self.lookup.winner.as_ref().and_then(place),
            "shadowed": shadowed,
            "steps": report.texts(Role::Step),
            "result": report.texts(Role::Result),
            "notes": report.texts(Role::Note),
        })
    }
}

#[pymethods]
impl Explanation {
    /// The operation that was asked about.
    #[getter]
    fn op(&self) -> &'static str {
        self.op.word()
    }

    /// What decides, as one word.
    #[getter]
    fn outcome(&self) -> &'static str {
        outcome_word(self.lookup.outcome)
    }

    /// The class that holds the winner, or `None`.
    #[getter]
    fn owner(&self) -> Option<&Py<PyType>> {
        self.lookup.winner.as_ref()?.owner.as_ref()
    }

    /// The raw winner: a value, a descriptor or a hook. `None` if there is none.
    #[getter]
    fn found(&self) -> Option<&Py<PyAny>> {
        self.lookup.winner.as_ref().map(|winner| &winner.value)
    }

    /// Where Python looked, in words that may change.
    #[getter]
    fn steps<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let lines = self.report(py).0.into_iter().filter(|line| matches!(line.role, Role::Step | Role::Result));
        PyTuple::new(py, lines.map(|line| line.text).collect::<Vec<_>>())
    }

    /// The definitions that lose, each with its `owner` and what was `found` there.
    #[getter]
    fn shadowed<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let pairs = self.lookup.shadowed.iter().map(|spot| SHADOWED.get(py)?.call1((&spot.owner, &spot.value)));
        PyTuple::new(py, pairs.collect::<PyResult<Vec<_>>>()?)
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        self.report(py).text(false)
    }

    fn _repr_html_(&self, py: Python<'_>) -> String {
        self.report(py).html()
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.lookup.traverse(visit)
    }
}
