//! Adds what a history hears to its steps.

use attrium_graph::Hits;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyWeakrefReference};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::{deliver, equality, propagate};
use crate::ffi::{Current, attached, object};
use crate::state::{
    CONTEXTS, Cause, Context, Direction, FieldNotification, GRAPH, History, Log, ModelRef, Notification, Notifications,
    Reversal, State, Subscriber, node,
};
use crate::support::clock::tick;

pub fn history_of<'py>(py: Python<'py>, subscriber: &Subscriber) -> Option<Bound<'py, History>> {
    object::referent(subscriber.history.as_ref()?.bind(py))?.cast_into_exact().ok()
}

/// Takes the histories' notifications out of those of one final write or transaction, and records them.
pub fn record(py: Python<'_>, current: Current, notifications: &mut Notifications) -> PyResult<()> {
    let is_for_history =
        |it: &mut Notification| matches!(it, Notification::Field(it) if it.subscriber.history.is_some());
    let unwrap = |it| if let Notification::Field(it) = it { Some(it) } else { None };
    let mut heard: SmallVec<[_; 1]> =
        notifications.extract_if(.., is_for_history).filter_map(unwrap).filter_map(|it| defer_if_new(py, it)).collect();
    heard.sort_by_key(|it| it.time.start);
    let net_idle = net_idle(py, &heard);
    for it in heard {
        let Some(history) = history_of(py, &it.subscriber).filter(|_| !net_idle.contains(&key(&it))) else { continue };
        if !it.is_mutated && !is_identical(py, it.old.as_ref(), it.new.as_ref()) {
            let reversal = reversal_of(it.obj.bind(py), it.name.bind(py), it.old.map(|old| old.into_bound(py)))?;
            add(&history, current, reversal, notifications);
        }
        it.edits.into_iter().for_each(|edit| add(&history, current, Reversal::Edit(edit), notifications));
    }
    Ok(())
}

/// An object that an open batch has brought into the tree may go again with a rollback, and its changes are then no step.
fn defer_if_new(py: Python<'_>, it: FieldNotification) -> Option<FieldNotification> {
    let Some(root) = it.subscriber.root(py).as_ref().and_then(State::of) else { return Some(it) };
    let since = root.get().peek(py, |state| Some(state.lock.as_ref()?.transactions.first()?.began_at));
    if since
        .is_none_or(|since| node::with_link(py, it.link, |link| link.is_root || link.made_at < since) != Some(false))
    {
        return Some(it);
    }
    root.get().defer(py, Notification::Field(it));
    None
}

/// The same as [`record`] for one assignment of a number or a string. It drops no `Py<T>` without telling PyO3 of the GIL.
#[inline]
pub fn record_assignment(
    py: Python<'_>,
    current: Current,
    subscriber: &Subscriber,
    reversal: Reversal,
) -> PyResult<()> {
    attached(py, |py| {
        let mut out = Notifications::new();
        history_of(py, subscriber).inspect(|history| add(history, current, reversal, &mut out));
        if out.is_empty() {
            CONTEXTS.with(py, current.context, Context::end_step);
        }
        deliver::dispatch(py, out)
    })
}

fn key(it: &FieldNotification) -> (u64, usize, usize) {
    (it.subscriber.serial, it.obj.as_ptr().addr(), it.name.as_ptr().addr())
}

fn is_identical(py: Python<'_>, old: Option<&Py<PyAny>>, new: Option<&Py<PyAny>>) -> bool {
    equality::is_identical(old.map(|old| old.bind(py)), new.map(|new| new.bind(py)))
}

/// The fields that a transaction assigned several times and left as they were.
fn net_idle(py: Python<'_>, heard: &[FieldNotification]) -> FxHashSet<(u64, usize, usize)> {
    let mut spans = FxHashMap::default();
    for it in heard.iter().filter(|_| heard.len() > 1) {
        let (_, last, is_edited) = spans.entry(key(it)).or_insert((it, it, false));
        (*last, *is_edited) = (it, *is_edited || !it.edits.is_empty());
    }
    spans.retain(|_, (first, last, is_edited)| !*is_edited && is_identical(py, first.old.as_ref(), last.new.as_ref()));
    spans.into_keys().collect()
}

/// What puts `old` back in the field.
pub fn reversal_of<'py>(
    obj: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    old: Option<Bound<'py, PyAny>>,
) -> PyResult<Reversal> {
    let model = ModelRef::require(obj, "History")?;
    let is_weak = model.schema().find(name).is_some_and(|info| info.field.get().options().weak);
    let old = match old {
        Some(old) if is_weak && !old.is_none() => Some(PyWeakrefReference::new(&old)?.into_any()),
        old => old,
    };
    Ok(Reversal::Value { obj: obj.clone().unbind(), name: name.clone().unbind(), old: old.map(Bound::unbind) })
}

#[inline]
fn add(history: &Bound<'_, History>, current: Current, reversal: Reversal, out: &mut Notifications) {
    let (py, limit) = (history.py(), history.get().limit);
    let step = CONTEXTS.with(py, current.context, |context| *context.step.get_or_insert_with(tick));
    change_log(history, out, |log| {
        match log.open_step {
            _ if log.recording.is_none() || limit == 0 => return (vec![reversal], None, None),
            Some((open, cause)) if open == step || log.groups > 0 => {
                match cause {
                    Cause::Write => log.stacks[Direction::Undo as usize].push(reversal, false),
                    Cause::Travel => log.replies.push(reversal),
                }
                log.open_step = Some((step, cause));
                return (Vec::new(), None, None);
            }
            _ => log.open_step = Some((step, Cause::Write)),
        }
        let [undo, redo] = &mut log.stacks;
        // The new step builds on the replies, so they are undone with the step before it.
        if undo.count() > 0 && !log.replies.is_empty() {
            log.replies.drain(..).for_each(|reply| undo.push(reply, false));
        }
        undo.push(reversal, true);
        let oldest = (undo.count() > limit).then(|| undo.pop_oldest());
        (std::mem::take(&mut log.replies), oldest, (redo.count() > 0).then(|| std::mem::take(redo)))
    });
}

/// Runs `action` on the log, and adds the notifications for `can_undo` and `can_redo` if it changes them.
///
/// It hands back what it takes out, since releasing that can run code.
#[inline]
pub fn change_log<R>(history: &Bound<'_, History>, out: &mut Notifications, action: impl FnOnce(&mut Log) -> R) -> R {
    let (py, history) = (history.py(), history.get());
    let flags = |log: &Log| log.stacks.each_ref().map(|steps| steps.count() > 0);
    let (before, result, after) = history.log.with(py, |log| (flags(log), action(log), flags(log)));
    if before != after {
        let mut hits = Hits::new();
        for index in (0..2).filter(|index| before[*index] != after[*index]) {
            GRAPH.with(py, |graph| graph.change(history.flags[index], &mut hits));
        }
        propagate::notify_readers(py, &hits, out);
    }
    result
}
