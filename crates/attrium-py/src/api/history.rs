//! `History` as Python sees it: undo, redo and groups.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyTuple, PyWeakrefReference};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::{Current, GilCell, Nesting};
use crate::graph;
use crate::schema::PathTrie;
use crate::state::{
    CONTEXTS, Callback, Cause, Context, Direction, History, HistoryTarget, Log, ModelRef, Notification, Notifications,
    Observer, Reversal, Steps, Subscriber, node,
};
use crate::support::clock::tick;
use crate::support::errors::{DefinitionError, ReentryError, brief, class_name};
use crate::transaction::{Extent, Transaction};
use crate::write::replay;

#[pymethods]
impl History {
    #[new]
    #[pyo3(signature = (obj, limit = None))]
    fn new<'py>(obj: &Bound<'py, PyAny>, limit: Option<&Bound<'py, PyAny>>) -> PyResult<Bound<'py, Self>> {
        let py = obj.py();
        let model = ModelRef::behind(obj, "History()")?;
        let limit = limit.map_or(Ok(usize::MAX), |limit| {
            let count = limit.extract().ok().filter(|_| !limit.is_instance_of::<PyBool>());
            count.ok_or_else(|| {
                DefinitionError::new_err(format!("limit must be None or an int >= 0, got {}", brief(limit)))
            })
        });
        let this = Bound::new(
            py,
            Self { limit: limit?, flags: [(); 2].map(|()| node::new_source(py)), log: GilCell::default() },
        )?;
        let subscriber = Subscriber::new(model.obj(), Some(PyWeakrefReference::new(&this)?.unbind()))?;
        let target = HistoryTarget::new(model.obj().clone().unbind(), subscriber.clone());
        this.get().log.with(py, |log| log.recording = Some(target));
        graph::subscribe(&model, PathTrie::whole_tree(), Observer::new(subscriber, Callback::History, None)?)?;
        Ok(this)
    }

    /// Take back the latest step, as a transaction. Return False if there is none.
    fn undo(this: &Bound<'_, Self>) -> PyResult<bool> {
        travel(this, Direction::Undo)
    }

    /// Make the step that was last undone again, as a transaction. Return False if there is none.
    fn redo(this: &Bound<'_, Self>) -> PyResult<bool> {
        travel(this, Direction::Redo)
    }

    /// Whether there is a step to undo. A tracked function can depend on it.
    #[getter]
    fn can_undo(&self, py: Python<'_>) -> PyResult<bool> {
        self.has_step(py, Direction::Undo)
    }

    /// Whether there is a step to redo. A tracked function can depend on it.
    #[getter]
    fn can_redo(&self, py: Python<'_>) -> PyResult<bool> {
        self.has_step(py, Direction::Redo)
    }

    /// Forget every step, and go on recording.
    fn clear(this: &Bound<'_, Self>) -> PyResult<()> {
        let mut out = Notifications::new();
        graph::change_log(this, &mut out, |log| {
            log.open_step = None;
            (std::mem::take(&mut log.replies), std::mem::take(&mut log.stacks))
        });
        graph::dispatch(this.py(), out)
    }

    /// Forget every step, and stop recording.
    fn close(this: &Bound<'_, Self>) -> PyResult<()> {
        this.get().log.with(this.py(), |log| log.recording.take());
        Self::clear(this)
    }

    /// Return a context manager that makes one step of its block, without deferring observers.
    fn group(this: Py<Self>) -> Group {
        Group(this)
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        let (obj, [undo, redo]) = self.log.with(py, |log| {
            (log.recording.as_ref().map(|it| it.obj.bind(py).clone()), log.stacks.each_ref().map(Steps::count))
        });
        obj.map_or_else(
            || "<History, closed>".to_owned(),
            |obj| format!("<History of {}: {undo} to undo, {redo} to redo>", class_name(&obj)),
        )
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.log.traverse(visit, |log| {
            visit.call(log.recording.as_ref().map(|target| &target.obj))?;
            log.replies.iter().try_for_each(|reversal| reversal.traverse(visit))?;
            log.stacks.iter().try_for_each(|steps| steps.traverse(visit))
        })
    }

    fn __clear__(this: &Bound<'_, Self>) {
        this.get().log.take(this.py());
    }
}

impl History {
    fn has_step(&self, py: Python<'_>, direction: Direction) -> PyResult<bool> {
        graph::record_node(py, self.flags[direction as usize])?;
        Ok(self.log.with(py, |log| log.stacks[direction as usize].count() > 0))
    }
}

/// Reverses the newest step of one stack, and puts what reverses that on the other.
fn travel(this: &Bound<'_, History>, direction: Direction) -> PyResult<bool> {
    let (py, log) = (this.py(), &this.get().log);
    let (_nesting, current) = (Nesting::enter(py)?, Current::get(py)?);
    let has_transactions = |id| CONTEXTS.with(py, id, |context| !context.transactions.is_empty());
    if has_transactions(current.context) || has_transactions(current.stack) || log.with(py, |log| log.groups > 0) {
        return Err(ReentryError::new_err(
            "undo() and redo() are not allowed inside a batch, a transaction or a group",
        ));
    }
    let target = log.with(py, |log| log.recording.as_ref().map(|it| (it.obj.bind(py).clone(), it.subscriber.serial)));
    let Some((root, own)) = target else { return Ok(false) };
    // The root's lock makes threads take turns.
    let transaction = Transaction::begin(py, &[ModelRef::require(&root, "History")?], Extent::Written)?;
    let (step, mut replies) = log.with(py, |log| {
        log.open_step = None;
        let step = log.stacks[direction as usize].pop_newest();
        let replies = if step.is_empty() { Vec::new() } else { std::mem::take(&mut log.replies) };
        (step, replies)
    });
    let mut opposite = Vec::new();
    let reverse = || {
        replay::reverse_all(py, &replies, &mut Vec::new())?;
        replay::reverse_all(py, &step, &mut opposite)
    };
    let outcome = transaction.close(py, graph::untracked(py, reverse));
    let is_empty = step.is_empty();
    // Put back for the moment in any case, so that `can_undo` and `can_redo` change only with the outcome.
    log.with(py, |log| push_step(log, direction, step));
    let mut out = outcome.inspect_err(|_| log.with(py, |log| log.replies.append(&mut replies)))?;
    out.retain(|it| !matches!(it, Notification::Field(it) if it.subscriber.serial == own));
    if !is_empty {
        let other = if direction == Direction::Undo { Direction::Redo } else { Direction::Undo };
        // What observers write in reply is no new step, which would end the redo.
        let id = CONTEXTS.with(py, current.context, |context| *context.step.insert(tick()));
        graph::change_log(this, &mut out, |log| {
            let done = log.stacks[direction as usize].pop_newest();
            log.open_step = Some((id, Cause::Travel));
            push_step(log, other, opposite);
            done
        });
    }
    if out.is_empty() {
        CONTEXTS.with(py, current.context, Context::end_step);
    }
    graph::dispatch(py, out).map(|()| !is_empty)
}

fn push_step(log: &mut Log, direction: Direction, step: Vec<Reversal>) {
    for (index, reversal) in step.into_iter().enumerate() {
        log.stacks[direction as usize].push(reversal, index == 0);
    }
}

/// The context manager that `History.group` returns.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Group(Py<History>);

#[pymethods]
impl Group {
    fn __enter__(&self, py: Python<'_>) -> PyResult<()> {
        let step = CONTEXTS.with(py, Current::get(py)?.context, |context| context.step);
        self.0.get().log.with(py, |log| {
            // Inside an observer or a batch, the block belongs to the step that is under way.
            log.open_step.take_if(|(open, _)| log.groups == 0 && Some(*open) != step);
            log.groups += 1;
        });
        Ok(())
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(&self, py: Python<'_>, _details: &Bound<'_, PyTuple>) {
        self.0.get().log.with(py, |log| log.groups = log.groups.saturating_sub(1));
        graph::finish_departures(py);
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.0)
    }
}
