//! One write under plain invariants, to an object that nothing watches.
//!
//! It takes the lock but no transaction. It gets one only if it has to be rolled back, or if its invariants have made
//! something depend on the object.

use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::SmallVec;

use super::journal::Action;
use super::open::{Extent, Transaction};
use super::{invariant, locking};
use crate::ffi::fast_path::{self, Route};
use crate::ffi::model::{Instance, Offset};
use crate::ffi::recording::is_recording;
use crate::ffi::{Current, GilCell, Shallow, attached, object};
use crate::graph::{self, Mutation, Versions};
use crate::schema::Schema;
use crate::state::{Lock, Notifications, State, Written, wait};

/// The objects that are in such a write, for the child of a fork to find.
static UNDER_WAY: GilCell<Vec<Py<State>>> = GilCell::new(Vec::new());

/// `None` means that nothing was done. It follows the rules of a fast path.
#[inline]
pub fn write<'py>(
    this: &Instance<'py>,
    state: &Bound<'py, State>,
    schema: &Schema,
    name: &Bound<'py, PyString>,
    offset: Offset,
    value: &Bound<'py, PyAny>,
) -> Option<PyResult<()>> {
    let (py, obj) = (name.py(), this.object());
    let holder = Current::if_known(py).filter(|_| state.get().is_idle(py) && !is_recording() && wait::is_quiet(py))?;
    let _nesting = Shallow::enter(py)?;
    fast_path::note_taken(Route::Tentative);
    let written = Written::One(object::address(name));
    let held = this.swap(offset, Some(value.clone())).map(Bound::unbind);
    state.get().with(py, |state| {
        state.lock.get_or_insert_with(|| Lock {
            obj: obj.clone().unbind(),
            holder,
            transactions: SmallVec::new(),
            is_committing: true,
            written,
            deferred: None,
            tentative: Some((name.clone().unbind(), held)),
        });
    });
    UNDER_WAY.with(py, |all| all.push(state.clone().unbind()));
    let outcome =
        schema.reactions.invariants.iter().try_for_each(|name| invariant::run_briefly(obj, name.bind(py), written));
    UNDER_WAY.with(py, |all| all.iter().rposition(|it| it.is(state)).map(|at| all.swap_remove(at).into_bound(py)));
    let is_simple = |lock: &mut Lock| outcome.is_ok() && lock.deferred.is_none();
    let lock = state.get().with(py, |state| if state.has_sources() { None } else { state.lock.take_if(is_simple) });
    let Some(Lock { obj, tentative: Some((name, held)), .. }) = lock else {
        return Some(attached(py, |py| match promote(state) {
            Some(transaction) => graph::dispatch(py, transaction.release(py, outcome)?),
            None => outcome,
        }));
    };
    wait::wake(state);
    drop((obj.into_bound(py), name.into_bound(py), held.map(|held| held.into_bound(py))));
    Some(Ok(()))
}

/// Gives a transaction to each write whose thread is gone, so that it can be rolled back.
pub fn promote_orphans(py: Python<'_>) {
    let is_orphan = |state: &mut Py<State>| {
        state.get().peek(py, |it| Some(it.lock.as_ref()?.holder)).is_some_and(|it| !it.is_alive(py))
    };
    let orphans: Vec<_> = UNDER_WAY.with(py, |all| all.extract_if(.., is_orphan).collect());
    orphans.iter().for_each(|state| _ = promote(state.bind(py)));
}

/// Gives such a write the transaction that it would have had on the general path.
#[cold]
pub fn promote(state: &Bound<'_, State>) -> Option<Transaction> {
    let py = state.py();
    let model = locking::model_of(state).ok()?;
    let (holder, (name, held)) = state.get().with(py, |state| {
        let lock = state.lock.as_mut()?;
        Some((lock.holder, lock.tentative.take()?))
    })?;
    let transaction = Transaction::start(py, holder, Extent::Named);
    transaction.add_member(&model, state);
    transaction.with(py, |it| it.is_committing = true);
    let new = model.schema().find(name.bind(py)).and_then(|info| model.held(info).ok()?).map(Bound::unbind);
    let mutation = Mutation::Value { old: held.as_ref().map(|held| held.clone_ref(py)), held, new };
    transaction.record(state, Action::Field { name, mutation, versions: Versions::default() }, Notifications::new());
    Some(transaction)
}
