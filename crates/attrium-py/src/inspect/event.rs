//! One entry of a trace.

use attrium_lookup::Write;
use pyo3::prelude::*;
use pyo3::types::PyString;
use pyo3::{PyTraverseError, PyVisit};

use super::lookup::Op;
use super::report::escape_controls;
use super::show;
use crate::ffi::intern;
use crate::ffi::reflect::CallSite;
use crate::support::errors::class_name;
use crate::support::missing::or_missing;

/// One read, write or delete, or one special method of a proxy.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Event {
    pub op: Op,
    /// The object that it was made on.
    #[pyo3(get)]
    pub obj: Py<PyAny>,
    #[pyo3(get)]
    pub name: Py<PyString>,
    pub value: Option<Py<PyAny>>,
    pub is_secret: bool,
    /// The exception that it raised, or `None`.
    #[pyo3(get)]
    pub error: Option<Py<PyAny>>,
    pub site: Option<CallSite>,
}

impl Event {
    pub fn copy(&self, py: Python<'_>) -> Self {
        let copy = |held: &Option<Py<PyAny>>| held.as_ref().map(|held| held.clone_ref(py));
        Self {
            obj: self.obj.clone_ref(py),
            name: self.name.clone_ref(py),
            value: copy(&self.value),
            error: copy(&self.error),
            site: self.site.as_ref().map(|site| site.copy(py)),
            ..*self
        }
    }
}

#[pymethods]
impl Event {
    /// "get", "set", "delete" or "special".
    #[getter]
    fn op(&self) -> &'static str {
        self.op.word()
    }

    /// What was read or written. `MISSING` for a delete, a failed read, or a `repr=False` field.
    #[getter]
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        or_missing(py, self.value.as_ref().map(|value| value.bind(py).clone()))
    }

    /// The file of the code that made the access.
    #[getter]
    fn filename(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let unknown = || Ok(intern!(py, "<unknown>").clone().into_any().unbind());
        self.site.as_ref().map_or_else(unknown, |site| site.code().getattr(py, intern!(py, "co_filename")))
    }

    /// Its line.
    #[getter]
    fn lineno(&self, py: Python<'_>) -> i32 {
        self.site.as_ref().map_or(0, |site| site.line(py))
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let shown = self.value.as_ref().map(|value| show::value(value.bind(py)));
        let shown =
            shown.or_else(|| (self.is_secret && self.op != Op::Write(Write::Delete)).then(|| show::HIDDEN.to_owned()));
        let arrow = if matches!(self.op, Op::Get | Op::Special) { "->" } else { "=" };
        let value = shown.map_or_else(String::new, |shown| format!(" {arrow} {shown}"));
        let error =
            self.error.as_ref().map_or_else(String::new, |error| format!(" raised {}", class_name(error.bind(py))));
        let (class, name) = (class_name(self.obj.bind(py)), self.name.bind(py).to_string_lossy());
        Ok(escape_controls(&format!(
            "{} {class}.{name}{value}{error}  [{}:{}]",
            self.op(),
            self.filename(py)?,
            self.lineno(py)
        )))
    }

    pub fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.obj)?;
        visit.call(&self.name)?;
        visit.call(&self.value)?;
        visit.call(&self.error)
    }
}
