//! The assignments to a model that skip the general write. Each is allowed by the field's [`WritePlan`].

use std::sync::Arc;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::fast_path::{self, Route};
use crate::ffi::model::{Instance, Offset, Phase};
use crate::ffi::recording::is_recording;
use crate::ffi::{Current, object};
use crate::graph::{self, Audience, Mutation, Path, Versions, change, deliver, observe};
use crate::schema::{FieldInfo, Schema, Storage, WritePlan};
use crate::state::{Notifications, Reversal, State, Subscriber, is_capturing};
use crate::transaction::{self, Action, tentative};

/// `None` means that nothing was done.
#[inline]
pub fn assign_fast<'py>(
    this: &Instance<'py>,
    name: &Bound<'py, PyString>,
    value: &Bound<'py, PyAny>,
) -> Option<PyResult<()>> {
    let schema = this.class_data::<Schema>()?;
    let info = schema.get().find(name)?;
    let (Storage::Slot(offset), plan) = (info.storage, info.plan_if_any()?) else { return None };
    if !this.is_bare() || is_capturing() {
        return assign_with_state(this, info, plan, offset, value);
    }
    plan.assign.accepts(value).then_some(())?;
    fast_path::note_taken(Route::Slot);
    this.swap(offset, Some(value.clone()));
    Some(Ok(()))
}

#[inline(never)]
fn assign_with_state<'py>(
    this: &Instance<'py>,
    info: &FieldInfo,
    plan: &WritePlan,
    offset: Offset,
    value: &Bound<'py, PyAny>,
) -> Option<PyResult<()>> {
    let py = value.py();
    if this.is_bare_and_building() {
        (plan.refills && plan.fill.accepts(value)).then_some(())?;
        this.swap(offset, Some(value.clone()));
        return Some(Ok(()));
    }
    let state = this.state::<State>().filter(|_| this.phase() == Phase::Built && !is_capturing())?;
    let name = info.name.bind(py);
    if state.get().is_locked(py) {
        return (plan.journals && plan.fill.accepts(value)).then(|| journal_only(this, &state, name, offset, value))?;
    }
    if plan.needs_transaction {
        let schema = this.class_data::<Schema>().filter(|_| plan.is_tentative && plan.fill.accepts(value))?;
        return tentative::write(this, &state, schema.get(), name, offset, value);
    }
    plan.assign.accepts(value).then_some(())?;
    match graph::audience(state.get(), name)? {
        Audience::Nobody => {
            fast_path::note_taken(Route::Slot);
            this.swap(offset, Some(value.clone()));
            Some(Ok(()))
        }
        Audience::One(subscriber, link) => tell_one(this, name, offset, value, &subscriber, link),
    }
}

/// Inside a batch, on an object that nothing depends on.
#[inline]
fn journal_only<'py>(
    this: &Instance<'py>,
    state: &Bound<'py, State>,
    name: &Bound<'py, PyString>,
    offset: Offset,
    value: &Bound<'py, PyAny>,
) -> Option<PyResult<()>> {
    let py = name.py();
    let transaction = transaction::open_to(Current::if_known(py)?, state)?;
    state.get().peek(py, |state| (!state.has_sources()).then_some(()))?;
    fast_path::note_taken(Route::Journal);
    let held = this.swap(offset, Some(value.clone())).map(Bound::unbind);
    let mutation =
        Mutation::Value { old: held.as_ref().map(|held| held.clone_ref(py)), held, new: Some(value.clone().unbind()) };
    transaction.record(
        state,
        Action::Field { name: name.clone().unbind(), mutation, versions: Versions::default() },
        Notifications::new(),
    );
    Some(Ok(()))
}

/// One number or string in the place of another, so that no link moves, for one observer or history.
#[inline]
fn tell_one<'py>(
    this: &Instance<'py>,
    name: &Bound<'py, PyString>,
    offset: Offset,
    value: &Bound<'py, PyAny>,
    subscriber: &Arc<Subscriber>,
    link: NodeId,
) -> Option<PyResult<()>> {
    let (py, obj) = (name.py(), this.object());
    let current = Current::if_known(py).filter(|_| !is_recording() && !change::has_unresolved_paths(py))?;
    let old = this.get(offset).filter(|old| object::are_equal(old, value) == Some(false))?;
    let is_own = subscriber.starts_at(obj);
    let is_free = |root: &Bound<'py, PyAny>| {
        !subscriber.has_departures() && State::of(root).is_some_and(|it| !it.get().is_locked(py))
    };
    let root = subscriber.root_from(obj).filter(|root| is_own || is_free(root))?;
    if subscriber.history.is_some() {
        fast_path::note_taken(Route::OneObserver);
        this.swap(offset, Some(value.clone()));
        let reversal =
            Reversal::Value { obj: obj.clone().unbind(), name: name.clone().unbind(), old: Some(old.unbind()) };
        return Some(graph::record_assignment(py, current, subscriber, reversal));
    }
    deliver::begin(py, current).then_some(())?;
    fast_path::note_taken(Route::OneObserver);
    this.swap(offset, Some(value.clone()));
    let path = if is_own { Path::Own } else { Path::Through(link) };
    let outcome = change::make(obj.clone(), name.clone(), [old, value.clone()], None, path)
        .and_then(|change| observe::call(subscriber, &root, &change));
    change::settle_paths(py);
    Some(deliver::end(py, current, outcome))
}
