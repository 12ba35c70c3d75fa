//! Taking and releasing the locks of objects.

use pyo3::prelude::*;
use smallvec::SmallVec;

use super::open::Transaction;
use super::tentative;
use crate::ffi::Current;
use crate::state::{Deferred, Lock, ModelRef, Resource, State, TransactionId, Written, wait};
use crate::support::errors::ReentryError;

/// An object and its state.
pub type Lockable<'py> = (ModelRef<'py>, Bound<'py, State>);

/// The object of a locked state.
#[inline]
pub fn model_of<'py>(state: &Bound<'py, State>) -> PyResult<ModelRef<'py>> {
    let py = state.py();
    let obj = state.get().peek(py, |state| Some(state.lock.as_ref()?.obj.bind(py).clone()));
    ModelRef::require(&obj.unwrap_or_else(|| py.None().into_bound(py)), "batch()")
}

/// The transaction whose journal a write to the object goes to.
#[inline]
pub fn innermost(state: &Bound<'_, State>) -> Option<Transaction> {
    state.get().peek(state.py(), |state| state.lock.as_ref()?.transactions.last().copied().map(Transaction))
}

/// The same, if the running code may write to the object without waiting.
#[inline]
pub fn open_to(current: Current, state: &Bound<'_, State>) -> Option<Transaction> {
    state.get().peek(state.py(), |state| {
        let lock = state.lock.as_ref().filter(|lock| current.is_within(lock.holder) && !lock.is_committing)?;
        lock.transactions.last().copied().map(Transaction)
    })
}

pub fn is_locked(model: &ModelRef<'_>) -> bool {
    model.state().is_some_and(|state| state.get().is_locked(model.py()))
}

/// Waits until the object is free or is the running code's own. `true` means that other code may have run meanwhile.
#[inline]
pub fn await_lock(current: Current, state: &Bound<'_, State>, what: &dyn Fn() -> String) -> PyResult<bool> {
    match state.get().peek(state.py(), |state| state.lock.as_ref().map(|lock| (lock.holder, lock.is_committing))) {
        None => Ok(false),
        Some((holder, false)) if current.is_within(holder) => Ok(false),
        Some((holder, _)) => contend(current, holder, state, what).map(|()| true),
    }
}

#[cold]
fn contend(current: Current, holder: Current, state: &Bound<'_, State>, what: &dyn Fn() -> String) -> PyResult<()> {
    let why = match () {
        () if current.is_within(holder) => "while its invariants run or its store is written",
        () if !holder.is_alive(state.py()) => {
            let abandoned = innermost(state).or_else(|| tentative::promote(state));
            if let Some(ended) = abandoned.filter(|it| !it.abandon(state.py())) {
                unlock(state, ended.0, &mut None);
            }
            return Ok(());
        }
        () if holder.thread != current.thread => return wait::wait_for(current, state, Resource::Lock, what),
        // Waiting would stop the one that it waits for.
        () if holder.stack == current.stack => "while another asyncio task (or trio task) has the object in a batch",
        () => "while another greenlet has the object in a batch",
    };
    Err(ReentryError::new_err(format!("{} is not allowed {why}", what())))
}

/// Returns at a moment when all of them are to be had, so that the order in which threads name them cannot deadlock.
/// `true` means that other code may have run meanwhile.
#[inline]
pub fn await_locks(
    current: Current,
    objects: &[Lockable<'_>],
    what: &dyn Fn(&ModelRef<'_>) -> String,
) -> PyResult<bool> {
    let (mut has_waited, mut next) = (false, 0);
    while let Some((model, state)) = objects.get(next) {
        let waited = await_lock(current, state, &|| what(model))?;
        (has_waited, next) = (has_waited || waited, if waited { 0 } else { next + 1 });
    }
    Ok(has_waited)
}

/// Makes the object a member. `false` if it is one already.
#[inline]
pub fn lock(obj: &Bound<'_, PyAny>, state: &Bound<'_, State>, holder: Current, id: TransactionId) -> bool {
    state.get().with(obj.py(), |state| {
        let Some(lock) = &mut state.lock else {
            state.lock = Some(Lock {
                obj: obj.clone().unbind(),
                holder,
                transactions: SmallVec::from_buf([id]),
                is_committing: false,
                written: Written::Nothing,
                deferred: None,
                tentative: None,
            });
            return true;
        };
        debug_assert!(
            holder.stack == lock.holder.stack,
            "an object is locked only once it is free or the holder's own"
        );
        lock.transactions.binary_search(&id).map_err(|at| lock.transactions.insert(at, id)).is_err()
    })
}

/// Ends the membership. If it was the last, the object is free, and what waited for that goes to `out`.
#[inline]
pub fn unlock<'py>(
    state: &Bound<'py, State>,
    id: TransactionId,
    out: &mut Option<Box<Deferred>>,
) -> Option<Bound<'py, PyAny>> {
    let py = state.py();
    let lock = state.get().with(py, |state| {
        state.lock.take_if(|lock| {
            lock.transactions.retain(|other| *other != id);
            lock.transactions.is_empty()
        })
    })?;
    wait::wake(state);
    if let Some(deferred) = lock.deferred {
        let all = out.get_or_insert_default();
        all.notifications.extend(deferred.notifications);
        all.departures.extend(deferred.departures);
    }
    Some(lock.obj.into_bound(py))
}
