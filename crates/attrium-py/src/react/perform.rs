//! The second half of the write path: one change, under the object's batch, invariants and watchers.

use pyo3::prelude::*;
use pyo3::types::PyString;

use super::State;
use super::block::{self, Record};
use super::deliver::{self, News};
use super::links::tick;
use super::spread::{Effects, Event};
use crate::containers::{Edit, standing};
use crate::errors::dotted;
use crate::ffi::model::Phase;
use crate::ffi::object;
use crate::model::{Entry, Place, Subject};

/// A change that has been made, with what it takes to undo it.
pub enum Alteration {
    /// `before` is what the object held; `old` and `new` are values as users see them.
    Value {
        before: Option<Py<PyAny>>,
        old: Option<Py<PyAny>>,
        new: Option<Py<PyAny>>,
    },
    Contents {
        container: Py<PyAny>,
        edit: Edit,
    },
}

/// What the code that makes a change has to know about its surroundings.
#[derive(Clone, Copy, Default)]
pub struct Context<'a, 'py> {
    state: Option<&'a Bound<'py, State>>,
    /// Whether the caller may undo the change by itself.
    is_reversible: bool,
}

impl Context<'_, '_> {
    pub fn reversible() -> Self {
        Self { state: None, is_reversible: true }
    }

    /// Whether anything will look at the [`Alteration`].
    #[inline]
    pub fn is_recorded(self) -> bool {
        self.state.is_some() || self.is_reversible
    }

    pub fn is_observed(self, name: &Bound<'_, PyString>) -> bool {
        self.state.is_some_and(|state| {
            state.get().with(state.py(), |state| {
                let mut legs = state.links.values().map(|link| &link.leg);
                legs.any(|leg| leg.watch.cache.is_none() && (leg.route.has_star() || leg.route.step(name).is_some()))
            })
        })
    }

    /// Whether the change may be undone and is the first since the last savepoint to ask this about `dict`.
    pub fn needs_order_of(self, dict: &Bound<'_, PyAny>) -> bool {
        self.is_reversible
            || self.state.is_some_and(|state| {
                state.get().with(state.py(), |state| {
                    state.hold.as_mut().is_some_and(|hold| hold.ordered.insert(object::address(dict)))
                })
            })
    }
}

pub fn is_held(subject: &Subject<'_>) -> bool {
    subject.state().is_some_and(|state| state.get().with(subject.py(), |state| state.hold.is_some()))
}

/// Runs `change` when it is this thread's turn, and sees to all that follows from it.
#[inline]
pub fn perform<'py>(
    subject: &Subject<'py>,
    entry: &Entry,
    change: impl FnOnce(Context<'_, 'py>) -> PyResult<Option<Alteration>>,
) -> PyResult<()> {
    let py = subject.py();
    let state = subject.state().filter(|state| !state.get().is_idle(py));
    let is_held = match &state {
        Some(state) => block::take_turn(state, &|| format!("writing {}", dotted(subject.obj(), entry.name.bind(py))))?,
        None => false,
    };
    let may_be_refused = entry.place == Place::Store || !subject.schema().reactions.invariants.is_empty();
    if may_be_refused && !is_held && subject.phase() != Phase::Building {
        return block::in_single_write(subject, || record(subject, entry, subject.state(), change));
    }
    record(subject, entry, state, change)
}

#[inline]
fn record<'py>(
    subject: &Subject<'py>,
    entry: &Entry,
    state: Option<Bound<'py, State>>,
    change: impl FnOnce(Context<'_, 'py>) -> PyResult<Option<Alteration>>,
) -> PyResult<()> {
    let Some(alteration) = change(Context { state: state.as_ref(), is_reversible: false })? else { return Ok(()) };
    // A key's `__eq__` may have read a computed value, or let another thread in.
    state.or_else(|| subject.state()).map_or(Ok(()), |state| announce(subject, entry, &state, alteration))
}

fn announce<'py>(
    subject: &Subject<'py>,
    entry: &Entry,
    state: &Bound<'py, State>,
    alteration: Alteration,
) -> PyResult<()> {
    let py = subject.py();
    let copy = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.clone_ref(py));
    let is_building = subject.phase() == Phase::Building;
    let news = match &alteration {
        _ if is_building => None,
        Alteration::Value { old, new, .. } => Some(News::Written { old: copy(old), new: copy(new), mutated: false }),
        Alteration::Contents { .. } => subject.peek(entry)?.map(|value| News::Mutated(value.unbind())),
    };
    let mut effects = Effects::of_write(alteration.event(subject, entry), state, news.as_ref());
    if is_building {
        effects.notices.iter_mut().for_each(|notice| notice.news = News::FirstResult);
    }
    if state.get().with(py, |state| state.hold.is_some()) {
        let record = Record { at: tick(), name: entry.name.clone_ref(py), alteration, effects };
        state.get().with(py, |state| state.hold.as_mut().map(|hold| hold.journal.push(record)));
        return Ok(());
    }
    let notices = effects.settle(py);
    effects.disarm(py);
    deliver::dispatch(py, notices)
}

impl Alteration {
    fn event<'a, 'py>(&'a self, subject: &'a Subject<'py>, entry: &'a Entry) -> Event<'a, 'py> {
        let (removed, added) = match self {
            // No path goes on through a store.
            _ if entry.place == Place::Store => (&[][..], &[][..]),
            Self::Value { old, new, .. } => (old.as_slice(), new.as_slice()),
            Self::Contents { edit, .. } => (edit.removed.as_slice(), edit.added.as_slice()),
        };
        Event { obj: subject.obj(), name: entry.name.bind(subject.py()), removed, added }
    }

    /// Puts things back. Observers of the field never heard of the change, so they are told nothing.
    pub(super) fn undo<'py>(
        &self,
        subject: &Subject<'py>,
        entry: &Entry,
        state: &Bound<'py, State>,
    ) -> PyResult<Effects> {
        let py = subject.py();
        let bind = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.bind(py).clone());
        match self {
            Self::Value { before, old, new } => {
                subject.swap(entry, bind(before))?;
                standing::hand_over(py, entry, bind(new).as_ref(), bind(old).as_ref());
            }
            Self::Contents { container, edit } => edit.revert(container.bind(py))?,
        }
        let event = self.event(subject, entry);
        Ok(Effects::of_write(Event { removed: event.added, added: event.removed, ..event }, state, None))
    }
}
