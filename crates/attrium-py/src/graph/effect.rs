//! Starting, running and cancelling effects.

use attrium_graph::{NodeId, Role};
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use super::record::{self, Run};
use super::{deliver, evaluate};
use crate::ffi::{Current, GilCell, Nesting};
use crate::state::{CONTEXTS, Effect, GRAPH, LiveEffect, Notification, Payload, node};
use crate::support::clock::tick;
use crate::support::errors::printable;

pub fn at(py: Python<'_>, node: NodeId) -> Option<Bound<'_, Effect>> {
    GRAPH.peek(py, |graph| {
        if let Payload::Effect(effect) = graph.payload(node)? { Some(effect.bind(py).clone()) } else { None }
    })
}

#[cold]
pub fn describe(py: Python<'_>, node: NodeId) -> String {
    let function =
        at(py, node).and_then(|it| it.get().live.peek(py, |live| Some(live.as_ref()?.function.bind(py).clone())));
    let name = function.and_then(|function| function.getattr("__qualname__").ok());
    name.map_or_else(|| "an effect".to_owned(), |name| format!("the effect {}", printable(&name)))
}

/// Makes an effect and runs it. If that fails the caller gets no handle, so it is cancelled.
pub fn start<'py>(function: &Bound<'py, PyAny>, scheduler: Option<Py<PyAny>>) -> PyResult<Bound<'py, Effect>> {
    let py = function.py();
    let current = Current::get(py)?;
    let effect = Bound::new(py, Effect { serial: tick(), live: GilCell::default() })?;
    let node = GRAPH.with(py, |graph| graph.add(Role::Effect, Payload::Effect(effect.clone().unbind())));
    effect
        .get()
        .live
        .replace(py, Some(LiveEffect { node, function: function.clone().unbind(), scheduler, cleanup: None }));
    let or_cancel = |outcome: PyResult<()>| outcome.map_err(|error| chained(py, error, cancel(&effect).err()));
    or_cancel(deliver::as_round(py, current, || or_cancel(run(&effect, current, node))))?;
    Ok(effect)
}

/// The later of two errors, with the earlier as its context.
fn chained(py: Python<'_>, earlier: PyErr, later: Option<PyErr>) -> PyErr {
    let Some(later) = later else { return earlier };
    later.set_context(py, Some(earlier));
    later
}

pub fn cancel(effect: &Bound<'_, Effect>) -> PyResult<()> {
    let (py, Some(live)) = (effect.py(), effect.get().live.take(effect.py())) else { return Ok(()) };
    node::release_all(py, [live.node]);
    clean_up(py, live.cleanup)
}

fn clean_up(py: Python<'_>, cleanup: Option<Py<PyAny>>) -> PyResult<()> {
    cleanup.map_or(Ok(()), |cleanup| record::untracked(py, || cleanup.call0(py).map(drop)))
}

/// Runs the effect, or hands it to its scheduler, if something that it read has really changed.
///
/// Until it has run it stays marked, so further writes do not hand it over again.
pub fn refresh(effect: &Bound<'_, Effect>, current: Current, is_due: bool) -> PyResult<()> {
    let py = effect.py();
    let parts = effect.get().live.peek(py, |live| {
        let live = live.as_ref()?;
        Some((live.node, live.scheduler.as_ref().filter(|_| !is_due).map(|it| it.bind(py).clone())))
    });
    let Some((node, scheduler)) = parts else { return Ok(()) };
    let rearm = |_: &PyErr| GRAPH.with(py, |graph| graph.rearm(node));
    if !evaluate::needs_run(py, current, node).inspect_err(rearm)? {
        return Ok(());
    }
    match scheduler {
        Some(scheduler) => scheduler.call1((ScheduledRun(effect.clone().unbind()),)).map(drop).inspect_err(rearm),
        None => run(effect, current, node),
    }
}

fn run(effect: &Bound<'_, Effect>, current: Current, node: NodeId) -> PyResult<()> {
    let (py, live) = (effect.py(), &effect.get().live);
    let _nesting = Nesting::enter(py).inspect_err(|_| GRAPH.with(py, |graph| graph.rearm(node)))?;
    if GRAPH.with(py, |graph| graph.is_running(node)) {
        return Ok(());
    }
    GRAPH.with(py, |graph| graph.begin_run(node));
    let cleaned = clean_up(py, live.with(py, |live| live.as_mut()?.cleanup.take()));
    // The clean-up may have cancelled it.
    let Some(function) = live.peek(py, |live| Some(live.as_ref()?.function.bind(py).clone())) else { return cleaned };
    let result = Run::enter(py, current, Some(node)).and_then(|_run| function.call0());
    if let Err(error) = &result {
        evaluate::note_failure(py, node, error);
    }
    if !GRAPH.with(py, |graph| graph.finish_run(node)) {
        let again = Notification::Effect { node, is_due: true };
        CONTEXTS.with(py, current.context, |context| context.queue.as_mut().map(|queue| queue.push(again)));
    }
    let outcome =
        result.and_then(|result| crate::support::functions::refuse_coroutine("an effect", result)).and_then(|result| {
            let mut cleanup = result.is_callable().then(|| result.unbind());
            live.with(py, |live| live.as_mut().map(|live| std::mem::swap(&mut live.cleanup, &mut cleanup)));
            // Still here if the effect was cancelled in mid-run.
            clean_up(py, cleanup)
        });
    cleaned
        .map_or_else(|error| Err(chained(py, error, outcome.as_ref().err().map(|it| it.clone_ref(py)))), |()| Ok(()))?;
    outcome
}

/// What an effect's scheduler is handed.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct ScheduledRun(Py<Effect>);

#[pymethods]
impl ScheduledRun {
    fn __call__(&self, py: Python<'_>) -> PyResult<()> {
        let current = Current::get(py)?;
        deliver::as_round(py, current, || refresh(self.0.bind(py), current, true))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.0)
    }
}
