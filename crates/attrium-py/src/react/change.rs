//! What an observer is given.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::errors::{brief, class_name};
use crate::model::Subject;

/// One write: `obj.name` went from `old` to `new`.
///
/// `kind` is "set", "delete" or "mutate". An unset value is `MISSING`.
///
/// >>> class Lamp(Model):
/// ...     on: bool = False
/// >>> lamp = Lamp()
/// >>> with observe(lamp, "on", print):
/// ...     lamp.on = True
/// Change(obj=<Lamp>, name='on', old=False, new=True, kind='set')
#[pyclass(frozen, get_all, module = "attrium")]
pub struct Change {
    pub obj: Py<PyAny>,
    pub name: Py<PyString>,
    pub old: Py<PyAny>,
    pub new: Py<PyAny>,
    pub kind: Py<PyString>,
}

#[pymethods]
impl Change {
    #[new]
    fn create(obj: Py<PyAny>, name: Py<PyString>, old: Py<PyAny>, new: Py<PyAny>, kind: Py<PyString>) -> Self {
        Self { obj, name, old, new, kind }
    }

    #[classattr]
    fn __match_args__(py: Python<'_>) -> PyResult<Bound<'_, PyTuple>> {
        PyTuple::new(py, ["obj", "name", "old", "new", "kind"])
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (obj, name) = (self.obj.bind(py), self.name.bind(py));
        let is_secret = Subject::of(obj)?
            .is_some_and(|it| it.schema().find(name).is_some_and(|entry| !entry.field.get().options().repr));
        let shown = |value: &Py<PyAny>| if is_secret { "<hidden>".to_owned() } else { brief(value.bind(py)) };
        let (old, new, kind) = (shown(&self.old), shown(&self.new), brief(self.kind.bind(py)));
        Ok(format!("Change(obj=<{}>, name={}, old={old}, new={new}, kind={kind})", class_name(obj), brief(name)))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        [&self.obj, &self.old, &self.new].into_iter().try_for_each(|held| visit.call(held))
    }
}
