//! Waiting for another thread's batch or computation, without deadlock.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use pyo3::intern;
use pyo3::prelude::*;

use super::object_state::State;
use crate::ffi::GilCell;
use crate::support::errors::ReentryError;
use crate::support::imports::MODULES;

static FORKS: AtomicU64 = AtomicU64::new(0);
static WAITS: GilCell<Vec<Wait>> = GilCell::new(Vec::new());

const SHORTEST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(1);

thread_local! {
    /// Lives as long as its thread, and holds the last fork that the thread came through.
    static LIFE: Arc<AtomicU64> = Arc::new(AtomicU64::new(FORKS.load(Ordering::Relaxed)));
}

/// A thread, which may have ended or been left behind by a fork.
#[derive(Clone)]
pub struct ThreadToken(Weak<AtomicU64>);

impl ThreadToken {
    pub fn current() -> Self {
        Self(LIFE.try_with(Arc::downgrade).unwrap_or_default())
    }

    pub fn is_current(&self) -> bool {
        LIFE.try_with(|life| self.0.as_ptr() == Arc::as_ptr(life)).unwrap_or(true)
    }

    pub fn is_alive(&self) -> bool {
        self.0.upgrade().is_some_and(|life| life.load(Ordering::Relaxed) == FORKS.load(Ordering::Relaxed))
    }
}

/// Tells the child of a fork that the other threads are gone.
#[pyfunction]
pub fn after_fork(py: Python<'_>) {
    let forks = FORKS.fetch_add(1, Ordering::Relaxed) + 1;
    LIFE.with(|life| life.store(forks, Ordering::Relaxed));
    WAITS.take(py);
}

/// The running asyncio task, found without importing asyncio.
#[pyfunction]
pub fn current_task(py: Python<'_>) -> PyResult<Option<Bound<'_, PyAny>>> {
    let asyncio = MODULES.get(py)?.cast::<pyo3::types::PyDict>()?.get_item(intern!(py, "asyncio"))?;
    let Some(asyncio) = asyncio else { return Ok(None) };
    let Some(running_loop) = asyncio.getattr_opt(intern!(py, "_get_running_loop"))? else { return Ok(None) };
    if running_loop.call0()?.is_none() {
        return Ok(None);
    }
    Ok(Some(asyncio.call_method0(intern!(py, "current_task"))?).filter(|task| !task.is_none()))
}

/// The part of an object that one thread at a time may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Resource {
    Writing,
    Computing(u64),
}

impl Resource {
    pub fn holder(self, state: &Bound<'_, State>) -> Option<ThreadToken> {
        state.get().with(state.py(), |state| match self {
            Self::Writing => state.hold.as_ref().map(|hold| hold.actor.clone()),
            Self::Computing(computed) => state.cache(computed)?.computing.clone(),
        })
    }
}

struct Wait {
    actor: ThreadToken,
    state: Py<State>,
    resource: Resource,
}

/// Returns once no living thread has the resource. `what` names the attempt, for the error.
pub fn wait_for(state: &Bound<'_, State>, resource: Resource, what: impl Fn() -> String) -> PyResult<()> {
    let py = state.py();
    WAITS.with(py, |waits| waits.push(Wait { actor: ThreadToken::current(), state: state.clone().unbind(), resource }));
    let mut nap = SHORTEST_NAP;
    let outcome = loop {
        let Some(holder) = resource.holder(state).filter(ThreadToken::is_alive) else { break Ok(()) };
        if waits_for_this_thread(py, holder) {
            break Err(ReentryError::new_err(format!(
                "{} would deadlock: the thread that has it is waiting for this one",
                what()
            )));
        }
        py.detach(|| std::thread::sleep(nap));
        nap = LONGEST_NAP.min(nap * 2);
        if let Err(interrupt) = py.check_signals() {
            break Err(interrupt);
        }
    };
    WAITS.with(py, |waits| waits.iter().rposition(|wait| wait.actor.is_current()).map(|at| waits.remove(at)));
    outcome
}

fn waits_for_this_thread(py: Python<'_>, mut actor: ThreadToken) -> bool {
    WAITS.with(py, |waits| {
        for _ in 0..waits.len() {
            let wait = waits.iter().rfind(|wait| wait.actor.0.ptr_eq(&actor.0));
            match wait.and_then(|wait| wait.resource.holder(wait.state.bind(py))) {
                Some(next) if next.is_current() => return true,
                Some(next) => actor = next,
                None => break,
            }
        }
        false
    })
}

/// Lets waiting threads have a free object first, so that a loop of batches cannot starve them.
pub fn give_way(state: &Bound<'_, State>) {
    const PATIENCE: usize = 40;
    let py = state.py();
    let is_wanted =
        || WAITS.with(py, |waits| waits.iter().any(|wait| wait.state.is(state) && wait.resource == Resource::Writing));
    for _ in (0..PATIENCE).take_while(|_| is_wanted() && Resource::Writing.holder(state).is_none()) {
        py.detach(|| std::thread::sleep(SHORTEST_NAP));
    }
}
