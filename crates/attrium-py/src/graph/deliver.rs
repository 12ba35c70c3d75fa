//! Runs observers and effects, in the order in which the writes happened.
//!
//! A write that one of them makes is reported in the next round, once everyone has heard of the write before it.

use pyo3::exceptions::PyBaseExceptionGroup;
use pyo3::prelude::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::equality::Echo;
use super::record::Run;
use super::report::{self, Report};
use super::{change, coalescing, effect, evaluate, observe, steps};
use crate::ffi::recording::is_recording;
use crate::ffi::{Current, attached};
use crate::state::{CONTEXTS, FieldNotification, GRAPH, Notification, Notifications, is_any_history_open};
use crate::support::errors::{ReentryError, dotted};

/// In how many rounds of one write a single observer or effect may run.
const MAX_ROUNDS: u32 = 1_000;
/// Stops a loop that widens, long before it has had that many rounds.
const MAX_LATE_CALLS: usize = 1_000_000;
const FIRST_LATE_ROUND: u32 = 10;

/// Delivers the notifications of one final write now or, inside a delivery, in its next round.
#[inline]
pub fn dispatch(py: Python<'_>, mut notifications: Notifications) -> PyResult<()> {
    if notifications.is_empty() {
        return Ok(());
    }
    let current = Current::get(py).inspect_err(|_| abandon(py, &notifications))?;
    if is_any_history_open() {
        steps::record(py, current, &mut notifications)?;
    }
    let notifications = coalescing::coalesce(py, notifications);
    if !begin(py, current) {
        CONTEXTS.with(py, current.context, |context| context.queue.get_or_insert_default().extend(notifications));
        return Ok(());
    }
    let mut errors = Vec::new();
    run_round(py, current, notifications, Echo::Report, &mut errors);
    finish(py, current, errors)
}

/// Starts a delivery. `false` if one is under way.
#[inline]
pub fn begin(py: Python<'_>, current: Current) -> bool {
    CONTEXTS.with(py, current.context, |context| {
        context.queue.is_none() && context.queue.replace(Notifications::new()).is_none()
    })
}

/// Ends a delivery whose first round was one call, with this outcome. It follows the rules of a fast path.
#[inline]
pub fn end(py: Python<'_>, current: Current, outcome: PyResult<()>) -> PyResult<()> {
    let is_over = outcome.is_ok()
        && CONTEXTS.with(py, current.context, |context| {
            let is_over =
                context.evaluation.failures.is_empty() && context.queue.take_if(|next| next.is_empty()).is_some();
            context.end_step();
            is_over
        });
    if is_over { Ok(()) } else { attached(py, |py| finish(py, current, outcome.err().into_iter().collect())) }
}

/// Runs `call` as the first round of a delivery, or as part of the one that is under way.
pub fn as_round(py: Python<'_>, current: Current, call: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    if begin(py, current) { end(py, current, call()) } else { call() }
}

fn finish(py: Python<'_>, current: Current, mut errors: Vec<PyErr>) -> PyResult<()> {
    evaluate::drop_failures(py, current);
    run_later_rounds(py, current, &mut errors);
    CONTEXTS.with(py, current.context, |context| {
        let rest = context.queue.take();
        context.end_step();
        rest
    });
    if errors.len() < 2 {
        return errors.pop().map_or(Ok(()), Err);
    }
    let errors: Vec<_> = errors.into_iter().map(|error| error.into_value(py)).collect();
    Err(PyErr::from_value(py.get_type::<PyBaseExceptionGroup>().call1(("several observers failed", errors))?))
}

fn run_later_rounds(py: Python<'_>, current: Current, errors: &mut Vec<PyErr>) {
    // By observer or effect: the last round that it was in, and how many.
    let mut seen = FxHashMap::<(bool, u64), (u32, u32)>::default();
    let mut late_calls = 0;
    for round in 1.. {
        let next = CONTEXTS.with(py, current.context, |context| context.queue.as_mut().map(std::mem::take));
        let Some(notifications) = next.filter(|next| !next.is_empty()) else { return };
        late_calls += if round >= FIRST_LATE_ROUND { notifications.len() } else { 0 };
        for notification in &notifications {
            let key = match notification {
                Notification::Field(FieldNotification { subscriber, .. })
                | Notification::Computed { subscriber, .. } => (false, subscriber.serial),
                Notification::Effect { node, .. } => (true, node.to_bits()),
            };
            let (last, rounds) = seen.entry(key).or_default();
            *rounds += u32::from(std::mem::replace(last, round) != round);
            if *rounds > MAX_ROUNDS || late_calls > MAX_LATE_CALLS {
                abandon(py, &notifications);
                return errors.push(unsettled(py, notification));
            }
        }
        run_round(py, current, notifications, Echo::Ignore, errors);
        evaluate::drop_failures(py, current);
    }
}

/// Drops notifications so that the next write gets through to their readers again.
#[cold]
fn abandon(py: Python<'_>, notifications: &[Notification]) {
    for notification in notifications {
        if let Notification::Computed { node, .. } | Notification::Effect { node, .. } = notification {
            GRAPH.with(py, |graph| graph.rearm(*node));
        }
    }
}

#[cold]
fn unsettled(py: Python<'_>, notification: &Notification) -> PyErr {
    let name = match notification {
        Notification::Field(it) => Some(dotted(it.obj.bind(py), it.name.bind(py))),
        Notification::Computed { node, .. } => report::computed_at(py, *node).map(|(obj, name)| dotted(&obj, &name)),
        Notification::Effect { node, .. } => {
            return ReentryError::new_err(format!(
                "what {} reads keeps changing and does not settle",
                effect::describe(py, *node)
            ));
        }
    };
    ReentryError::new_err(format!("observers keep changing {} and do not settle", name.as_deref().unwrap_or("a value")))
}

fn run_round(py: Python<'_>, current: Current, notifications: Notifications, echo: Echo, errors: &mut Vec<PyErr>) {
    // The reads of observers are not those of a tracked function that wrote.
    let _untracked = is_recording().then(|| Run::enter(py, current, None));
    let (mut calls, mut effects) = (SmallVec::<[Report<'_>; 2]>::new(), SmallVec::<[_; 2]>::new());
    // Each result is read before any callback can change what it depends on.
    for notification in notifications {
        if let Notification::Effect { node, is_due } = notification {
            effects.extend(effect::at(py, node).map(|effect| (effect, is_due)));
            continue;
        }
        match report::prepare(py, current, notification, echo) {
            Ok(call) => calls.extend(call),
            Err(error) => errors.push(error),
        }
    }
    errors.extend(calls.drain(..).filter_map(|call| observe::call(&call.subscriber, &call.root, &call.change).err()));
    change::settle_paths(py);
    effects.sort_by_key(|(effect, _)| effect.get().serial);
    errors.extend(effects.iter().filter_map(|(it, is_due)| effect::refresh(it, current, *is_due).err()));
}
