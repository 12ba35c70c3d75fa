//! Puts one write into the transaction that it belongs in, if it needs one.

use pyo3::prelude::*;
use pyo3::types::PyString;

use super::journal::Action;
use super::open::{self, Extent, Transaction};
use super::{invariant, locking};
use crate::ffi::Current;
use crate::ffi::model::Phase;
use crate::graph::{self, Event, Mutation, Versions, change};
use crate::schema::{FieldInfo, Storage};
use crate::state::{ModelRef, Notifications, State, is_any_history_open, is_capturing, wait};
use crate::store::{self, Reader, Record};
use crate::support::errors::dotted;

/// The surroundings of one write.
pub struct WriteScope<'py> {
    py: Python<'py>,
    /// Whose journal the write goes to.
    transaction: Option<Transaction>,
    /// Whether that was begun for this write alone.
    is_own: bool,
    /// Whether anything may depend on the object.
    is_watched: bool,
    /// The other objects through which the stored value is depended on.
    readers: Vec<Reader<'py>>,
    notifications: Notifications,
}

impl<'py> WriteScope<'py> {
    /// Waits until this thread may write, and locks the object if the write may be refused. So it does with each object
    /// whose deep invariant depends on the field.
    #[inline]
    pub fn open(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Self> {
        let py = model.py();
        let is_built = model.phase() != Phase::Building;
        let may_be_refused = is_built && model.schema().plan(py, info)?.needs_transaction;
        let is_watched = model.state().is_some_and(|state| !state.get().is_idle(py));
        let mut scope = Self {
            py,
            transaction: None,
            is_own: false,
            is_watched,
            readers: Vec::new(),
            notifications: Notifications::new(),
        };
        if !(is_watched || may_be_refused || (is_built && is_capturing())) {
            return Ok(scope);
        }
        change::settle_paths(py);
        let (current, name) = (Current::get(py)?, info.name.bind(py));
        let state = State::ensure(model.obj())?;
        let what = || format!("writing {}", dotted(model.obj(), name));
        if may_be_refused {
            wait::give_way(current, &state, &what)?;
        }
        // A write must not overtake one that is pending for the same record.
        let is_stored = is_built && info.storage == Storage::Store;
        let twins = if is_stored { store::twins(model, info)? } else { Vec::new() };
        if is_stored {
            scope.readers = store::readers(model, state.get(), info)?;
        }
        let guarding = loop {
            let guarding = invariant::guarding_objects(&state, name, &scope.readers)?;
            if !locking::await_locks(current, &guarding, &|_| what())? && !locking::await_lock(current, &state, &what)?
            {
                break guarding;
            }
        };
        let capture = open::captures(py, current).last().copied().filter(|_| is_built);
        let shared = twins.iter().filter_map(|twin| locking::open_to(current, twin));
        let joined = [locking::innermost(&state), capture].into_iter().flatten().chain(shared).max_by_key(|it| it.0);
        scope.is_own = joined.is_none() && (may_be_refused || !guarding.is_empty());
        scope.transaction = joined.or_else(|| scope.is_own.then(|| Transaction::start(py, current, Extent::Named)));
        let Some(transaction) = scope.transaction else { return Ok(scope) };
        let written = [(model.clone(), state)];
        transaction.take(current, &written);
        transaction.take(current, &guarding);
        if is_stored && !(scope.is_own && scope.readers.is_empty()) {
            store::enrol(model, &written[0].1);
        }
        // One value on its own either arrives or does not, so only invariants that read the record need more.
        let needs_stores = !scope.is_own || model.schema().reactions.has_invariants() || !guarding.is_empty();
        if needs_stores
            && let Err(error) =
                transaction.open_stores(current, &written).and_then(|()| transaction.open_stores(current, &guarding))
        {
            let again = error.clone_ref(py);
            return scope.close(Err(error)).and(Err(again));
        }
        Ok(scope)
    }

    /// Whether anything will look at the [`Mutation`].
    #[inline]
    pub fn is_recorded(&self) -> bool {
        self.is_watched || self.transaction.is_some()
    }

    /// Whether a rollback or a history may take the write back.
    #[inline]
    pub fn is_reversible(&self) -> bool {
        self.transaction.is_some() || (self.is_watched && is_any_history_open())
    }

    /// Marks what the write has made stale, and enters it in the journal.
    #[inline]
    pub fn record(&mut self, model: &ModelRef<'py>, info: &FieldInfo, mutation: Mutation) -> PyResult<()> {
        // Looked up afresh, since a key's `__eq__` may have read a computed value or let another thread in.
        let Some(state) = model.state() else { return Ok(()) };
        let (mut versions, mut notifications) = (Versions::default(), Notifications::new());
        let event = Event { model, state: &state, info, mutation: &mutation };
        let outcome =
            graph::propagate(event, self.transaction.is_some() && !self.is_own, &mut versions, &mut notifications);
        for (reader, name) in &self.readers {
            graph::propagate_from_record(reader.get(), name, &mut notifications);
        }
        if outcome.is_err() && !self.is_own {
            self.make_own(model, &state);
        }
        match self.transaction.and_then(|_| locking::innermost(&state)) {
            Some(it) => it.record(
                &state,
                Action::Field { name: info.name.clone_ref(self.py), mutation, versions },
                notifications,
            ),
            None => self.notifications = notifications,
        }
        outcome
    }

    /// Gives a write that has failed after all, as with an object that an observer cannot follow, a transaction to undo it.
    #[cold]
    fn make_own(&mut self, model: &ModelRef<'py>, state: &Bound<'py, State>) {
        let may_lock = |it: &Current| !state.get().is_locked(self.py) || locking::open_to(*it, state).is_some();
        if let Some(current) = Current::get(self.py).ok().filter(may_lock) {
            let own = Transaction::start(self.py, current, Extent::Named);
            own.add_member(model, state);
            (self.transaction, self.is_own) = (Some(own), true);
        }
    }

    #[inline]
    fn own(&self) -> Option<Transaction> {
        self.transaction.filter(|_| self.is_own)
    }

    /// Inside a batch this and the next step wait for its end.
    #[inline]
    pub fn check_invariants(&self) -> PyResult<()> {
        self.own().map_or(Ok(()), |own| own.check_invariants(self.py))
    }

    #[inline]
    pub fn send_to_stores(&self) -> PyResult<()> {
        self.own().map_or(Ok(()), |own| own.send_to_stores(self.py))
    }

    /// Keeps the write or rolls it back, and returns what is ready to be delivered.
    #[inline]
    pub fn close(self, outcome: PyResult<()>) -> PyResult<Notifications> {
        match (self.own(), outcome) {
            (Some(own), outcome) => own.release(self.py, outcome),
            (None, Ok(())) => Ok(self.notifications),
            // With no transaction the value has been stored, so its readers have to hear of it all the same.
            (None, Err(error)) => graph::dispatch(self.py, self.notifications).and(Err(error)),
        }
    }
}

/// The transaction that a write to an undeclared attribute of the object belongs in.
pub fn for_attribute<'py>(
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
) -> PyResult<Option<(Transaction, Bound<'py, State>)>> {
    let py = model.py();
    if model.phase() == Phase::Building || !(is_capturing() || locking::is_locked(model)) {
        return Ok(None);
    }
    let (current, state) = (Current::get(py)?, State::ensure(model.obj())?);
    if let Some(capture) = open::captures(py, current).last() {
        while locking::await_lock(current, &state, &|| format!("writing {}", dotted(model.obj(), name)))? {}
        capture.take(current, &[(model.clone(), state.clone())]);
    }
    Ok(locking::open_to(current, &state).map(|transaction| (transaction, state)))
}

/// Whether a write to the object now would be part of a batch or a `transaction()`.
pub fn is_in_transaction(model: &ModelRef<'_>) -> PyResult<bool> {
    let py = model.py();
    Ok(locking::is_locked(model) || (is_capturing() && !open::captures(py, Current::get(py)?).is_empty()))
}

/// Creates the records of a new object. Inside a `transaction()` they go again if that fails.
pub fn create_records(model: &ModelRef<'_>) -> PyResult<()> {
    let py = model.py();
    let current = Current::get(py)?;
    let Some(capture) = open::captures(py, current).last().copied() else { return store::create(model).map(drop) };
    store::stores_of(model)?.iter().try_for_each(|store| capture.open_store(current, store))?;
    let state = State::ensure(model.obj())?;
    for Record { store, class, key } in store::create(model)? {
        let action = Action::Created { store: store.unbind(), class: class.unbind(), key: key.unbind() };
        capture.record(&state, action, Notifications::new());
    }
    Ok(())
}
