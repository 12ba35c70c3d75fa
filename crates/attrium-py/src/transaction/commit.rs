//! Ending a transaction: its invariants, its stores, and then either its notifications or a rollback.
//!
//! The journal stays in the table until the last step, so that the child of a fork can still roll it back.

use pyo3::exceptions::PyGeneratorExit;
use pyo3::prelude::*;
use smallvec::SmallVec;

use super::journal::{self, Action, JournalEntry};
use super::open::{Transaction, TransactionState};
use super::{invariant, locking, tentative};
use crate::ffi::Current;
use crate::ffi::model::Phase;
use crate::state::{CONTEXTS, Context, Notifications, State, Written, wait};
use crate::support::retry::Retry;
use crate::{graph, store};

impl Transaction {
    /// Commits if `outcome` is good, and otherwise, or if that fails, undoes everything. Returns what is left to deliver.
    #[inline]
    pub fn close(self, py: Python<'_>, outcome: PyResult<()>) -> PyResult<Notifications> {
        let outcome = outcome.and_then(|()| self.check_invariants(py)).and_then(|()| self.send_to_stores(py));
        self.release(py, outcome)
    }

    /// The same, and then tells observers and effects.
    #[inline]
    pub fn end(self, py: Python<'_>, outcome: PyResult<()>) -> PyResult<()> {
        graph::dispatch(py, self.close(py, outcome)?)
    }

    #[inline]
    fn member(self, py: Python<'_>, index: usize) -> Option<Bound<'_, State>> {
        self.with(py, |this| Some(this.members.get(index)?.bind(py).clone()))?
    }

    /// Closes the members to writes, and runs the invariants that the writes concern. If the transaction ends with
    /// another, that one does so.
    #[inline]
    pub fn check_invariants(self, py: Python<'_>) -> PyResult<()> {
        let Some(holder) = self.with(py, |this| this.begin_commit(py, self)).flatten() else { return Ok(()) };
        for state in (0..).map_while(|index| self.member(py, index)) {
            let model = locking::model_of(&state)?;
            // A constructor checks the whole object when it ends.
            if model.schema().reactions.has_invariants() && model.phase() != Phase::Building {
                invariant::check_at_commit(holder, &model, written(&state))?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn send_to_stores(self, py: Python<'_>) -> PyResult<()> {
        if self.with(py, |this| this.is_committing && (this.has_stored_members || !this.stores.is_empty()))
            != Some(true)
        {
            return Ok(());
        }
        let changed =
            (0..).map_while(|index| self.member(py, index)).filter(|state| written(state) != Written::Nothing);
        let mut models = changed.map(|state| locking::model_of(&state)).collect::<PyResult<Vec<_>>>()?;
        models.retain(|model| model.phase() != Phase::Building);
        let mut stores = self.with(py, |this| std::mem::take(&mut this.stores)).unwrap_or_default();
        let outcome = graph::untracked(py, || store::send(py, models.iter(), &mut stores));
        self.with(py, |this| this.stores.adopt(stores));
        outcome
    }

    /// The last step. It keeps the writes or takes them back, and frees the objects that no other transaction has.
    #[inline]
    pub fn release(self, py: Python<'_>, outcome: PyResult<()>) -> PyResult<Notifications> {
        let mut out = Notifications::new();
        if let Err(error) = outcome {
            return Err(self.abort(py, error));
        }
        let Some(mut this) = self.take_state(py) else { return Ok(out) };
        if this.is_committing {
            if this.journal.len() > 1 && this.journal.iter().any(JournalEntry::has_readers) {
                journal::cancel_reversed_writes(py, &this.journal);
            }
            for entry in this.journal.iter_mut().filter(|entry| !entry.notifications.is_empty()) {
                pass_on(&mut entry.notifications, &mut out);
            }
        } else {
            self.hand_over(py, &mut this);
        }
        let written = this.members.iter().filter(|_| this.has_stored_members && this.is_committing);
        let stored: Vec<_> = written.filter_map(|state| locking::model_of(state.bind(py)).ok()).collect();
        self.free(py, this, true, &mut out);
        if stored.is_empty() || out.is_empty() { Ok(out) } else { super::held::offer(py, &stored, out) }
    }

    /// Undoes everything, and returns what to raise: `cause`, or an interrupt that came meanwhile.
    #[cold]
    fn abort(self, py: Python<'_>, cause: PyErr) -> PyErr {
        let mut retry = Retry::persistent();
        // While the transaction is still open, so that it can take what the stores have held back.
        let aborted =
            self.with(py, |this| std::mem::take(&mut this.stores)).unwrap_or_default().abort(py, &cause, &mut retry);
        if let Some(this) = self.take_state(py) {
            self.roll_back(py, this, &aborted, &cause, &mut retry);
        }
        retry.error_after(py, cause)
    }

    /// Leaves everything to the transactions that this one shares an object with.
    fn hand_over(self, py: Python<'_>, this: &mut TransactionState) {
        let sharers = this.sharers(py, self);
        let Some(oldest) = sharers.first() else { return };
        oldest.with(py, |oldest| oldest.stores.adopt(std::mem::take(&mut this.stores)));
        for state in this.members.iter().map(|state| state.bind(py)) {
            let Ok(model) = locking::model_of(state) else { continue };
            sharers.iter().for_each(|sharer| sharer.add_member(&model, state));
        }
        for entry in this.journal.drain(..) {
            let heir = sharers.iter().rfind(|sharer| sharer.0.began_at < entry.at).unwrap_or(oldest);
            heir.with(py, |heir| heir.journal.insert(heir.journal.partition_point(|other| other.at < entry.at), entry));
        }
    }

    #[cold]
    fn roll_back(
        self,
        py: Python<'_>,
        mut this: TransactionState,
        aborted: &[Py<PyAny>],
        error: &PyErr,
        retry: &mut Retry,
    ) {
        let sharers = this.sharers(py, self);
        // A younger transaction that is still open has the later writes to the shared objects.
        let is_member = |entry: &mut JournalEntry| {
            entry
                .state
                .get()
                .peek(py, |state| state.lock.as_ref()?.transactions.contains(&self.0).then_some(()))
                .is_some()
        };
        for younger in sharers.iter().filter(|other| other.0 > self.0) {
            younger.with(py, |younger| this.journal.extend(younger.journal.extract_if(.., is_member)));
        }
        this.journal.sort_by_key(|entry| entry.at);
        let mut out = Notifications::new();
        let undo = || {
            journal::undo_all(py, &mut this.journal, aborted, retry, &mut out);
            graph::restore_saved(py, this.holder, self.0.began_at, &mut out);
        };
        graph::untracked_in(py, this.holder, undo);
        let guards = invariant::guards_of_entries(py, &this.journal);
        // Effects must not run in the middle of the transaction that goes on.
        if let Some(outer) = sharers.first() {
            outer.with(py, |outer| outer.leftovers.append(&mut out));
        }
        self.free(py, this, false, &mut out);
        retry.report(py, invariant::note_broken(py, &guards, error));
        retry.report(py, graph::dispatch(py, out));
    }

    #[inline]
    fn free(self, py: Python<'_>, mut this: TransactionState, is_committed: bool, out: &mut Notifications) {
        if !this.leftovers.is_empty() {
            let heir = this
                .sharers(py, self)
                .first()
                .and_then(|heir| heir.with(py, |heir| heir.leftovers.append(&mut this.leftovers)));
            heir.unwrap_or_else(|| out.append(&mut this.leftovers));
        }
        // Released last, since releasing an object or an old value can run code.
        let (mut freed, mut deferred) = (SmallVec::<[_; 2]>::new(), None);
        for state in &this.members {
            freed.push(locking::unlock(state.bind(py), self.0, &mut deferred));
        }
        let has_saved = CONTEXTS.with(py, this.holder.context, |context| {
            context.transactions.retain(|open| open.id != self.0);
            if out.is_empty() && deferred.is_none() {
                context.end_step();
            }
            !context.saved.is_empty()
        });
        if has_saved {
            graph::discard_saved(py, this.holder, self.0.began_at);
        }
        graph::finish_departures(py);
        if let Some(deferred) = deferred {
            graph::finish_deferred(py, *deferred, is_committed, out);
            if out.is_empty() {
                CONTEXTS.with(py, this.holder.context, Context::end_step);
            }
        }
        this.journal.clear();
        for (state, obj) in this.members.drain(..).zip(&freed) {
            let Some(obj) = obj else { continue };
            if this.has_stored_members {
                store::withdraw(state.bind(py));
            }
            State::discard_if_blank(state.bind(py), obj);
        }
        self.recycle(py, this.members, this.journal);
    }

    /// Rolls back what a thread has left open at its end, or at a fork. `false` if it has ended already.
    #[cold]
    pub fn abandon(self, py: Python<'_>) -> bool {
        // Its stores may be in use by the parent process, so neither their transactions nor their records are touched.
        let created = self.with(py, |this| {
            std::mem::forget(std::mem::take(&mut this.stores));
            this.journal.extract_if(.., |entry| matches!(entry.action, Action::Created { .. })).collect::<Vec<_>>()
        });
        created.map(|_| self.abort(py, PyGeneratorExit::new_err(()))).is_some()
    }
}

/// Makes the forking thread known, so that the child can tell that it has come through a fork.
#[pyfunction]
pub fn before_fork(py: Python<'_>) -> PyResult<()> {
    Current::get(py).map(drop)
}

/// Rolls back, in the child of a fork, whatever the other threads were in the middle of.
#[pyfunction]
pub fn after_fork(py: Python<'_>) -> PyResult<()> {
    Current::get(py)?.end_threads_lost_in_fork(py);
    wait::forget_all(py);
    if CONTEXTS.any_ended(py, |context| context.queue.is_some()) {
        crate::state::GRAPH.with(py, attrium_graph::Graph::rearm_all);
    }
    tentative::promote_orphans(py);
    Transaction::orphans(py).into_iter().rev().for_each(|orphan| _ = orphan.abandon(py));
    Ok(())
}

#[inline]
fn pass_on(notifications: &mut Notifications, out: &mut Notifications) {
    if out.is_empty() { std::mem::swap(out, notifications) } else { out.append(notifications) }
}

#[inline]
fn written(state: &Bound<'_, State>) -> Written {
    state.get().peek(state.py(), |state| Some(state.lock.as_ref()?.written)).unwrap_or(Written::Nothing)
}

impl TransactionState {
    /// Returns the holder, unless the transaction ends with another or nothing can refuse it.
    #[inline]
    fn begin_commit(&mut self, py: Python<'_>, own: Transaction) -> Option<Current> {
        self.sharers(py, own).is_empty().then_some(())?;
        self.is_committing = true;
        self.stop_capturing(py, own);
        (self.has_guarded_members || self.has_stored_members || !self.stores.is_empty()).then_some(())?;
        for member in &self.members {
            member.get().with(py, |state| state.lock.iter_mut().for_each(|lock| lock.is_committing = true));
        }
        for entry in &self.journal {
            let Action::Field { name, .. } = &entry.action else { continue };
            let one = Written::One(name.as_ptr().addr());
            entry.state.get().with(py, |state| {
                let Some(lock) = &mut state.lock else { return };
                lock.written =
                    if lock.written == Written::Nothing || lock.written == one { one } else { Written::Several };
            });
        }
        Some(self.holder)
    }
}
