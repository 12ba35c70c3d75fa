//! `effect`, `untracked` and `touch`.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::subscription::checked_scheduler;
use crate::ffi::model::Phase;
use crate::ffi::{Current, GilCell, Nesting};
use crate::graph::{self, Mutation, effect};
use crate::schema::Storage;
use crate::state::{Effect, ModelRef, Recording};
use crate::support::errors::{DefinitionError, ReadOnlyError, dotted, unset};
use crate::support::functions::{self, require_plain_function};
use crate::write::{Request, assign, permission, pipeline};

/// Run `fn` now, and again after each change to what it read, until the result is cancelled.
///
/// If `fn` returns a callable, that runs before the next run and on cancelling. `scheduler` is handed each later run, once
/// however many changes come first.
///
/// >>> class Lamp(Model):
/// ...     on: bool = False
/// >>> lamp = Lamp()
/// >>> with effect(lambda: print(lamp.on)):
/// ...     lamp.on = True
/// False
/// True
#[pyfunction(name = "effect", signature = (r#fn, /, *, scheduler = None))]
pub fn start_effect<'py>(
    r#fn: &Bound<'py, PyAny>,
    scheduler: Option<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, Effect>> {
    require_plain_function("effect()", r#fn)?;
    if functions::is_generator(r#fn)? {
        return Err(DefinitionError::new_err("effect() cannot take a generator function, whose body would never run"));
    }
    effect::start(r#fn, checked_scheduler(scheduler)?)
}

#[pymethods]
impl Effect {
    /// Stop the effect, and run its clean-up. A second call does nothing.
    fn cancel(this: &Bound<'_, Self>) -> PyResult<()> {
        let _nesting = Nesting::enter(this.py())?;
        effect::cancel(this)
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(this: &Bound<'_, Self>, _details: &Bound<'_, PyTuple>) -> PyResult<()> {
        Self::cancel(this)
    }
}

/// The context manager that `untracked` returns.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Untracked(GilCell<Vec<Recording>>);

/// Keep the reads of a `with` block from being recorded.
///
/// >>> class Lamp(Model):
/// ...     on: bool = False
/// >>> lamp = Lamp()
/// >>> def show():
/// ...     with untracked():
/// ...         print(lamp.on)
/// >>> with effect(show):
/// ...     lamp.on = True
/// False
#[pyfunction(name = "untracked")]
pub fn pause_recording() -> Untracked {
    Untracked(GilCell::default())
}

#[pymethods]
impl Untracked {
    fn __enter__(&self, py: Python<'_>) -> PyResult<()> {
        let paused = graph::with_evaluation(py, Current::get(py)?, |it| Recording {
            reader: it.recording.reader.take(),
            ..it.recording
        });
        self.0.with(py, |entered| entered.push(paused));
        Ok(())
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(&self, py: Python<'_>, _details: &Bound<'_, PyTuple>) -> PyResult<()> {
        let current = Current::get(py)?;
        self.0.with(py, |entered| {
            graph::with_evaluation(py, current, |it| {
                // A generator can leave the block when the run that it paused is long over.
                match entered.iter().rposition(|paused| paused.run == it.recording.run) {
                    Some(at) => it.recording = entered.remove(at),
                    None => drop(entered.pop()),
                }
            });
        });
        Ok(())
    }
}

/// Say that a field's value has changed in place unseen, as an array or a deque does. Observers get a "mutate" change.
///
/// >>> class Signal(Model):
/// ...     samples: bytearray
/// ...     @computed
/// ...     def peak(self) -> int:
/// ...         return max(self.samples)
/// >>> signal = Signal(bytearray(2))
/// >>> signal.peak
/// 0
/// >>> signal.samples[0] = 7
/// >>> touch(signal, "samples")
/// >>> signal.peak
/// 7
#[pyfunction(signature = (obj, name, /))]
pub fn touch<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<()> {
    let model = ModelRef::behind(obj, "touch()")?;
    let (py, obj) = (model.py(), model.obj());
    let info = model.schema().find(name).ok_or_else(|| assign::undeclared(&model, name))?;
    if info.storage == Storage::Store {
        let why = "lives in a store, which would not see a change in place: assign a new value";
        return Err(ReadOnlyError::new_err(format!("{} {why}", dotted(obj, name))));
    }
    if model.phase() == Phase::Checking || (model.schema().keywords.frozen && model.phase() == Phase::Built) {
        return Err(permission::not_writable(obj, name, Some(&model)));
    }
    let value = model.peek(info)?.ok_or_else(|| unset(obj, name))?;
    let binding = info.field.get().binding()?;
    // The change has happened, so its readers hear of it even where the checks then refuse it.
    let announced = pipeline::write(&model, info, Request::Mutate(&mut |_| Ok(Some(Mutation::Touch))));
    graph::untracked(py, || {
        binding.check_in_place(&value).map_err(|failure| binding.error_for(failure, py, Some(obj), ""))
    })?;
    announced
}
