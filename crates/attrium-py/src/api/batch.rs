//! `batch` and `update`.

use std::sync::Arc;

use pyo3::exceptions::PyGeneratorExit;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::{GilCell, class, object};
use crate::state::{ModelRef, current_task};
use crate::transaction::{Transaction, in_batch};
use crate::write::assign;

/// The context manager that `batch` returns.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Batch {
    objects: Py<PyTuple>,
    entered: GilCell<Vec<Arc<Transaction>>>,
}

/// Defer invariants, store writes and observers to the end of a block, and undo it all on any exception.
///
/// >>> class Span(Model):
/// ...     lo: int
/// ...     hi: int
/// ...     @invariant
/// ...     def ordered(self) -> bool:
/// ...         return self.lo <= self.hi
/// >>> span = Span(0, 5)
/// >>> with batch(span):
/// ...     span.lo, span.hi = 10, 20
/// >>> span
/// Span(lo=10, hi=20)
#[pyfunction(signature = (*objs))]
pub fn batch(objs: Bound<'_, PyTuple>) -> PyResult<Batch> {
    models(&objs)?;
    Ok(Batch { objects: objs.unbind(), entered: GilCell::default() })
}

/// Assign several fields as one batch.
///
/// >>> class Point(Model):
/// ...     x: int
/// ...     y: int
/// >>> point = Point(0, 0)
/// >>> update(point, x=1, y=2)
/// >>> point
/// Point(x=1, y=2)
#[pyfunction(signature = (obj, /, **changes))]
pub fn update(obj: &Bound<'_, PyAny>, changes: Option<&Bound<'_, PyDict>>) -> PyResult<()> {
    let changes: Vec<_> = changes.into_iter().flatten().collect();
    let model = ModelRef::behind(obj, "update()")?;
    for (name, _) in &changes {
        // Nothing could take back a write to an attribute that the class does not declare.
        let name = name.cast()?;
        if !class::lookup(&model.obj().get_type(), name).is_some_and(|found| object::has_setter(&found)) {
            return Err(assign::undeclared(&model, name));
        }
    }
    in_batch(&model, || changes.iter().try_for_each(|(name, value)| obj.setattr(name.cast()?, value)))
}

fn models<'py>(objects: &Bound<'py, PyTuple>) -> PyResult<Vec<ModelRef<'py>>> {
    objects.iter().map(|obj| ModelRef::behind(&obj, "batch()")).collect()
}

#[pymethods]
impl Batch {
    fn __enter__(&self, py: Python<'_>) -> PyResult<()> {
        let models = models(self.objects.bind(py))?;
        let block = Transaction::begin(py, &models, current_task(py)?.as_ref())?;
        if let Err(error) = block.open_transactions(&models) {
            return block.end(py, Err(error));
        }
        self.entered.with(py, |entered| entered.push(block));
        Ok(())
    }

    #[pyo3(signature = (_class, error, _traceback, /))]
    fn __exit__(
        &self,
        _class: &Bound<'_, PyAny>,
        error: Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let py = error.py();
        let Some(block) = self.entered.with(py, Vec::pop) else { return Ok(()) };
        if error.is_none() {
            return block.end(py, Ok(()));
        }
        // The `with` statement raises it again.
        drop(block.end(py, Err(PyErr::from_value(error))));
        Ok(())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.objects)
    }
}

/// An interrupt can fall between `__enter__` and the block, and then `__exit__` never runs.
impl Drop for Batch {
    fn drop(&mut self) {
        Python::try_attach(|py| {
            while let Some(block) = self.entered.with(py, Vec::pop) {
                let in_flight = PyErr::take(py);
                drop(block.end(py, Err(PyGeneratorExit::new_err(()))));
                if let Some(error) = in_flight {
                    error.restore(py);
                }
            }
        });
    }
}
