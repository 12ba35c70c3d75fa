//! Waiting for another thread's transaction or computation, in turn and without deadlock.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;

use super::object_state::State;
use crate::ffi::{Current, GilCell};
use crate::support::clock::tick;
use crate::support::errors::ReentryError;

/// Neither a signal nor the end of the holder's thread wakes a waiter, so it looks for them this often.
const PATIENCE: Duration = Duration::from_millis(50);

/// Oldest first.
static WAITS: GilCell<Vec<Wait>> = GilCell::new(Vec::new());

/// The part of an object that one thread at a time may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Resource {
    Lock,
    /// The cache of the computed value with this serial number.
    Cache(u64),
    /// The right to ask for the lock, which those who waited for it before this time have first.
    Turn(u64),
}

struct Wait {
    waiter: Current,
    since: u64,
    state: Py<State>,
    resource: Resource,
    signal: Arc<Signal>,
}

/// Each wait has its own, so a fork cannot leave a mutex that the child needs locked.
#[derive(Default)]
struct Signal {
    is_set: Mutex<bool>,
    condition: Condvar,
}

impl Signal {
    fn set(&self) {
        *self.is_set.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.condition.notify_one();
    }

    fn wait(&self) {
        let is_set = self.is_set.lock().unwrap_or_else(PoisonError::into_inner);
        let woken = self.condition.wait_timeout_while(is_set, PATIENCE, |is_set| !*is_set);
        *woken.unwrap_or_else(PoisonError::into_inner).0 = false;
    }
}

fn holder(waits: &[Wait], state: &Bound<'_, State>, resource: Resource) -> Option<Current> {
    let py = state.py();
    let holder = match resource {
        Resource::Lock => state.get().peek(py, |state| Some(state.lock.as_ref()?.holder)),
        Resource::Cache(computed) => state.get().peek(py, |state| state.caches.get(&computed)?.running_in),
        Resource::Turn(since) => waits
            .iter()
            .find(|wait| wait.since < since && wait.state.is(state) && wait.resource == Resource::Lock)
            .map(|wait| wait.waiter),
    };
    holder.filter(|holder| holder.is_alive(py))
}

/// Returns once no living thread has the resource. `what` names the attempt, for the error.
#[cold]
pub fn wait_for(
    current: Current,
    state: &Bound<'_, State>,
    resource: Resource,
    what: &dyn Fn() -> String,
) -> PyResult<()> {
    let py = state.py();
    current.end_threads_lost_in_fork(py);
    let (signal, since) = (Arc::<Signal>::default(), tick());
    let wait = Wait { waiter: current, since, state: state.clone().unbind(), resource, signal: signal.clone() };
    WAITS.with(py, |waits| waits.push(wait));
    let outcome = loop {
        let Some(holder) = WAITS.with(py, |waits| holder(waits, state, resource)) else { break Ok(()) };
        if waits_for(py, holder, current) {
            break Err(ReentryError::new_err(format!(
                "{} would deadlock: the thread that has it is waiting for this one",
                what()
            )));
        }
        py.detach(|| signal.wait());
        if let Err(interrupt) = py.check_signals() {
            break Err(interrupt);
        }
    };
    WAITS.with(py, |waits| waits.iter().position(|wait| wait.since == since).map(|at| waits.remove(at)));
    wake(state);
    outcome
}

/// Whether a chain of waits leads from the thread of `first` to that of `last`.
fn waits_for(py: Python<'_>, first: Current, last: Current) -> bool {
    WAITS.with(py, |waits| {
        let next = |blocked: &Current| {
            let wait = waits.iter().rfind(|wait| wait.waiter.thread == blocked.thread)?;
            holder(waits, wait.state.bind(py), wait.resource)
        };
        std::iter::successors(Some(first), next).take(waits.len() + 1).any(|it| it.thread == last.thread)
    })
}

/// Lets each thread that waits for something of this object look again.
#[inline]
pub fn wake(state: &Bound<'_, State>) {
    WAITS.with(state.py(), |waits| waits.iter().filter(|wait| wait.state.is(state)).for_each(|wait| wait.signal.set()));
}

/// Lets the threads that wait for a free object have it first, so that a loop of batches cannot starve them.
#[inline]
pub fn give_way(current: Current, state: &Bound<'_, State>, what: &dyn Fn() -> String) -> PyResult<()> {
    let py = state.py();
    let first =
        WAITS.with(py, |waits| if waits.is_empty() { None } else { holder(waits, state, Resource::Turn(u64::MAX)) });
    if first.is_none_or(|first| first.thread == current.thread) || state.get().is_locked(py) {
        return Ok(());
    }
    wait_for(current, state, Resource::Turn(tick()), what)
}

/// For the child of a fork, where the threads that were waiting are gone.
pub fn forget_all(py: Python<'_>) {
    WAITS.take(py);
}

/// Whether no thread waits for anything.
#[inline]
pub fn is_quiet(py: Python<'_>) -> bool {
    WAITS.peek(py, |waits| waits.is_empty().then_some(())).is_some()
}
