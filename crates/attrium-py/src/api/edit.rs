//! `Edit` as Python sees it.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyList, PySet, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::containers::{Edit, Span};
use crate::ffi::container::Checked;
use crate::graph::items_of;
use crate::schema::Field;
use crate::support::errors::brief;

impl Edit {
    /// The items in a new container of the kind that was edited.
    fn collected<'py>(&self, py: Python<'py>, items: &[Py<PyAny>]) -> PyResult<Bound<'py, PyAny>> {
        Ok(match self.span {
            Span::From(_) => PyList::new(py, items)?.into_any(),
            Span::Members => PySet::new(py, items)?.into_any(),
            _ => items.chunks_exact(2).map(|entry| (&entry[0], &entry[1])).into_py_dict(py)?.into_any(),
        })
    }
}

#[pymethods]
impl Edit {
    /// For pickles and copies.
    #[new]
    #[pyo3(signature = (container, at, removed, added, /))]
    fn restore<'py>(
        container: &Bound<'py, PyAny>,
        at: Option<usize>,
        removed: &Bound<'py, PyAny>,
        added: &Bound<'py, PyAny>,
    ) -> PyResult<Self> {
        let span =
            at.map_or_else(|| if removed.is_instance_of::<PyDict>() { Span::Put } else { Span::Members }, Span::From);
        let items = |given| items_of(given).ok_or_else(|| PyTypeError::new_err("an edit needs lists, dicts or sets"));
        Ok(Self::new(container, span, items(removed)?, items(added)?))
    }

    #[getter]
    fn container(&self) -> &Py<PyAny> {
        &self.container
    }

    #[getter]
    fn at(&self) -> Option<usize> {
        if let Span::From(start) = self.span { Some(start) } else { None }
    }

    #[getter]
    fn removed<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.collected(py, &self.removed)
    }

    #[getter]
    fn added<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.collected(py, &self.added)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let field = Checked::of(self.container.bind(py))
            .and_then(Checked::owned_by)
            .and_then(|it| it.field.cast::<Field>().ok());
        let is_secret = field.is_some_and(|field| !field.get().options().repr);
        let shown =
            |items| self.collected(py, items).map(|it| if is_secret { "<hidden>".to_owned() } else { brief(&it) });
        let at = self.at().map_or_else(|| "None".to_owned(), |at| at.to_string());
        Ok(format!("Edit(at={at}, removed={}, added={})", shown(&self.removed)?, shown(&self.added)?))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let (py, own) = (this.py(), this.get());
        (this.get_type(), (&own.container, own.at(), own.removed(py)?, own.added(py)?)).into_pyobject(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.container)?;
        self.removed.iter().chain(&self.added).try_for_each(|item| visit.call(item))
    }
}
