//! The second half of the write path: one change, under the object's batch, invariants and watchers.

use pyo3::prelude::*;
use pyo3::types::PyString;

use super::block::{self, JournalEntry};
use crate::containers::Edit;
use crate::ffi::model::Phase;
use crate::ffi::object;
use crate::graph::{ChangeKind, Event, Invalidation, deliver};
use crate::schema::{FieldInfo, Storage};
use crate::state::{ModelRef, State};
use crate::support::clock::tick;
use crate::support::errors::dotted;

/// A change that has been made, with what it takes to undo it.
pub enum Mutation {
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

    /// Whether anything will look at the [`Mutation`].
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

pub fn is_held(model: &ModelRef<'_>) -> bool {
    model.state().is_some_and(|state| state.get().with(model.py(), |state| state.hold.is_some()))
}

/// Runs `change` when it is this thread's turn, and sees to all that follows from it.
#[inline]
pub fn perform<'py>(
    model: &ModelRef<'py>,
    info: &FieldInfo,
    change: impl FnOnce(Context<'_, 'py>) -> PyResult<Option<Mutation>>,
) -> PyResult<()> {
    let py = model.py();
    let state = model.state().filter(|state| !state.get().is_idle(py));
    let is_held = match &state {
        Some(state) => block::take_turn(state, &|| format!("writing {}", dotted(model.obj(), info.name.bind(py))))?,
        None => false,
    };
    let may_be_refused = info.storage == Storage::Store || !model.schema().reactions.invariants.is_empty();
    if may_be_refused && !is_held && model.phase() != Phase::Building {
        return block::in_single_write(model, || record(model, info, model.state(), change));
    }
    record(model, info, state, change)
}

#[inline]
fn record<'py>(
    model: &ModelRef<'py>,
    info: &FieldInfo,
    state: Option<Bound<'py, State>>,
    change: impl FnOnce(Context<'_, 'py>) -> PyResult<Option<Mutation>>,
) -> PyResult<()> {
    let Some(mutation) = change(Context { state: state.as_ref(), is_reversible: false })? else { return Ok(()) };
    // A key's `__eq__` may have read a computed value, or let another thread in.
    state.or_else(|| model.state()).map_or(Ok(()), |state| announce(model, info, &state, mutation))
}

fn announce<'py>(
    model: &ModelRef<'py>,
    info: &FieldInfo,
    state: &Bound<'py, State>,
    mutation: Mutation,
) -> PyResult<()> {
    let py = model.py();
    let copy = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.clone_ref(py));
    let is_building = model.phase() == Phase::Building;
    let news = match &mutation {
        _ if is_building => None,
        Mutation::Value { old, new, .. } => {
            Some(ChangeKind::Written { old: copy(old), new: copy(new), mutated: false })
        }
        Mutation::Contents { .. } => model.peek(info)?.map(|value| ChangeKind::Mutated(value.unbind())),
    };
    let mut effects = Invalidation::of_write(mutation.event(model, info), state, news.as_ref());
    if is_building {
        effects.notices.iter_mut().for_each(|notice| notice.news = ChangeKind::FirstResult);
    }
    if state.get().with(py, |state| state.hold.is_some()) {
        let record = JournalEntry { at: tick(), name: info.name.clone_ref(py), mutation, effects };
        state.get().with(py, |state| state.hold.as_mut().map(|hold| hold.journal.push(record)));
        return Ok(());
    }
    let notices = effects.settle(py);
    effects.disarm(py);
    deliver::dispatch(py, notices)
}

impl Mutation {
    fn event<'a, 'py>(&'a self, model: &'a ModelRef<'py>, info: &'a FieldInfo) -> Event<'a, 'py> {
        let (removed, added) = match self {
            // No path goes on through a store.
            _ if info.storage == Storage::Store => (&[][..], &[][..]),
            Self::Value { old, new, .. } => (old.as_slice(), new.as_slice()),
            Self::Contents { edit, .. } => (edit.removed.as_slice(), edit.added.as_slice()),
        };
        Event { obj: model.obj(), name: info.name.bind(model.py()), removed, added }
    }

    /// Puts things back. Observers of the field never heard of the change, so they are told nothing.
    pub fn undo<'py>(
        &self,
        model: &ModelRef<'py>,
        info: &FieldInfo,
        state: &Bound<'py, State>,
    ) -> PyResult<Invalidation> {
        let py = model.py();
        let bind = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.bind(py).clone());
        match self {
            Self::Value { before, old, new } => {
                model.swap(info, bind(before))?;
                info.hand_over(py, bind(new).as_ref(), bind(old).as_ref());
            }
            Self::Contents { container, edit } => edit.revert(container.bind(py))?,
        }
        let event = self.event(model, info);
        Ok(Invalidation::of_write(Event { removed: event.added, added: event.removed, ..event }, state, None))
    }
}
