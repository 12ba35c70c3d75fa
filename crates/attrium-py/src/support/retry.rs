//! Finishes an undo although a signal handler raises in the middle of it.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;

/// A key's `__hash__` may be Python code, where any handler can run. A step that fails this often is broken.
const ATTEMPTS: u32 = 8;

/// How the steps of one change are run.
pub struct Retry {
    attempts: u32,
    /// The first error that was set aside.
    interrupt: Option<PyErr>,
}

impl Retry {
    /// The first error ends the change.
    pub fn once() -> Self {
        Self { attempts: 1, interrupt: None }
    }

    /// A step that fails is repeated, and its error is kept for [`Self::finish`].
    pub fn persistent() -> Self {
        Self { attempts: ATTEMPTS, interrupt: None }
    }

    /// `step` must be safe to repeat.
    #[inline]
    pub fn run<T>(&mut self, step: impl Fn() -> PyResult<T>) -> PyResult<T> {
        step().or_else(|first| self.repeat(first, &step))
    }

    #[cold]
    fn repeat<T>(&mut self, first: PyErr, step: &dyn Fn() -> PyResult<T>) -> PyResult<T> {
        let Some(result) = (1..self.attempts).find_map(|_| step().ok()) else { return Err(first) };
        self.interrupt.get_or_insert(first);
        Ok(result)
    }

    /// For a step that failed for good. Its error gives way to the cause of the undo, unless it asks the program to stop.
    pub fn report(&mut self, py: Python<'_>, outcome: PyResult<()>) {
        match outcome {
            Ok(()) => {}
            Err(error) if error.is_instance_of::<PyException>(py) => error.write_unraisable(py, None),
            Err(interrupt) => _ = self.interrupt.get_or_insert(interrupt),
        }
    }

    pub fn finish(self) -> PyResult<()> {
        self.interrupt.map_or(Ok(()), Err)
    }

    /// What to raise after an undo that `cause` set off.
    pub fn error_after(self, py: Python<'_>, cause: PyErr) -> PyErr {
        let Some(interrupt) = self.interrupt.filter(|it| !it.value(py).is(cause.value(py))) else { return cause };
        interrupt.set_context(py, Some(cause));
        interrupt
    }
}
