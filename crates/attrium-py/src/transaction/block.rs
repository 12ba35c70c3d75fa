//! A span of writes that stand or fall together.
//!
//! Each held object keeps a journal of its own, and a block is a moment in
//! those journals. A block that ends inside another with which it shares an
//! object leaves all its objects to that one.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyString;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::invariant;
use super::perform::Mutation;
use crate::ffi::GilCell;
use crate::ffi::model::Phase;
use crate::graph::{Invalidation, Notifications, deliver, fill_cache, invalidations};
use crate::state::{ModelRef, Resource, State, ThreadToken, wait};
use crate::store::{self, StoreTransactions};
use crate::support::clock::tick;
use crate::support::errors::{ReentryError, class_name};

/// An object's membership of one or more open blocks.
pub struct TransactionState {
    pub actor: ThreadToken,
    task: Option<Py<PyAny>>,
    blocks: SmallVec<[Arc<Transaction>; 1]>,
    pub journal: Vec<JournalEntry>,
    /// ChangeKind from elsewhere for this object's observers.
    pub deferred: Notifications,
    /// The dicts whose order the journal has kept since the latest block began.
    pub ordered: FxHashSet<usize>,
    is_committing: bool,
}

pub struct JournalEntry {
    pub at: u64,
    pub name: Py<PyString>,
    pub mutation: Mutation,
    pub effects: Invalidation,
}

pub struct Transaction {
    began_at: u64,
    invalidations: u64,
    open: GilCell<Open>,
}

#[derive(Default)]
struct Open {
    members: SmallVec<[Member; 1]>,
    transactions: StoreTransactions,
}

struct Member {
    obj: Py<PyAny>,
    state: Py<State>,
}

impl Member {
    fn with_hold<R>(&self, py: Python<'_>, action: impl FnOnce(&mut TransactionState) -> R) -> Option<R> {
        self.state.get().with(py, |state| state.hold.as_deref_mut().map(action))
    }
}

/// Waits until this thread may write to the object. Returns whether it is in a batch of this thread's.
#[inline]
pub fn take_turn(state: &Bound<'_, State>, what: &dyn Fn() -> String) -> PyResult<bool> {
    let py = state.py();
    loop {
        let hold = state.get().with(py, |state| {
            state.hold.as_ref().map(|hold| {
                (hold.actor.is_current(), hold.is_committing, hold.task.as_ref().map(|task| task.bind(py).clone()))
            })
        });
        let refuse = |why: &str| Err(ReentryError::new_err(format!("{} is not allowed {why}", what())));
        match hold {
            None => return Ok(false),
            Some((true, true, _)) => return refuse("while its invariants run or its store is written"),
            Some((true, _, Some(task))) if !wait::current_task(py)?.is_some_and(|current| current.is(&task)) => {
                return refuse("while another asyncio task has the object in a batch");
            }
            Some((true, ..)) => return Ok(true),
            Some((false, ..)) => {
                wait::wait_for(state, Resource::Writing, what)?;
                undo_abandoned(state);
            }
        }
    }
}

/// Rolls back the batch of a thread that has ended, or that a fork left behind.
#[cold]
fn undo_abandoned(state: &Bound<'_, State>) {
    let py = state.py();
    let innermost = || {
        state.get().with(py, |state| state.hold.as_ref().filter(|hold| !hold.actor.is_alive())?.blocks.last().cloned())
    };
    while let Some(block) = innermost() {
        // Its transactions belong to a connection that this thread must not touch.
        let Open { members, transactions } = block.open.take(py);
        std::mem::forget(transactions);
        if members.is_empty() {
            state.get().with(py, |state| state.hold.take());
        }
        block.roll_back(py, &members);
    }
}

/// Runs `body` as a block of its own.
pub fn in_batch(model: &ModelRef<'_>, body: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    in_joint_batch(std::slice::from_ref(model), body)
}

/// The same, for one object or more.
pub fn in_joint_batch(models: &[ModelRef<'_>], body: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    let py = models[0].py();
    let block = Transaction::begin(py, models, None)?;
    block.end(py, block.open_transactions(models).and_then(|()| body()))
}

/// One write needs a transaction only if invariants have to read the record first.
pub fn in_single_write(model: &ModelRef<'_>, body: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    if !model.schema().reactions.invariants.is_empty() {
        return in_batch(model, body);
    }
    Transaction::begin(model.py(), std::slice::from_ref(model), None)?.end(model.py(), body())
}

impl Transaction {
    /// Takes all the objects at once, so that the order in which threads name them cannot deadlock.
    pub fn begin<'py>(
        py: Python<'py>,
        models: &[ModelRef<'py>],
        task: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Arc<Self>> {
        let states = models.iter().map(|model| State::ensure(model.obj())).collect::<PyResult<SmallVec<[_; 1]>>>()?;
        states.iter().for_each(wait::give_way);
        loop {
            for (model, state) in models.iter().zip(&states) {
                take_turn(state, &|| format!("a batch on this {}", class_name(model.obj())))?;
            }
            if states.iter().all(|state| Resource::Writing.holder(state).is_none_or(|holder| holder.is_current())) {
                break;
            }
        }
        let block = Arc::new(Self { began_at: tick(), invalidations: invalidations(), open: GilCell::default() });
        for (model, state) in models.iter().zip(states) {
            state.get().with(py, |state| {
                let hold = state.hold.get_or_insert_with(|| {
                    Box::new(TransactionState {
                        actor: ThreadToken::current(),
                        task: task.map(|task| task.clone().unbind()),
                        blocks: SmallVec::new(),
                        journal: Vec::new(),
                        deferred: Notifications::new(),
                        ordered: FxHashSet::default(),
                        is_committing: false,
                    })
                });
                hold.ordered.clear();
            });
            block.enrol(py, model.obj(), state.as_unbound());
        }
        Ok(block)
    }

    fn enrol(self: &Arc<Self>, py: Python<'_>, obj: &Bound<'_, PyAny>, state: &Py<State>) {
        let member = Member { obj: obj.clone().unbind(), state: state.clone_ref(py) };
        let joined = member.with_hold(py, |hold| {
            let is_new = !hold.blocks.iter().any(|block| Arc::ptr_eq(block, self));
            hold.blocks.extend(is_new.then(|| self.clone()));
            is_new
        });
        if joined == Some(true) {
            self.open.with(py, |open| open.members.push(member));
        }
    }

    /// The other open blocks that have one of `members`, oldest first.
    fn sharers(&self, py: Python<'_>, members: &[Member]) -> Vec<Arc<Self>> {
        let mut sharers = Vec::new();
        for member in members {
            member.with_hold(py, |hold| {
                sharers.extend(hold.blocks.iter().filter(|block| block.began_at != self.began_at).cloned());
            });
        }
        sharers.sort_by_key(|block| block.began_at);
        sharers.dedup_by_key(|block| block.began_at);
        sharers
    }

    /// Opened at the start, so that what the block reads from a database stays locked until it ends.
    pub fn open_transactions(&self, models: &[ModelRef<'_>]) -> PyResult<()> {
        for model in models.iter().filter(|model| model.schema().has_stores && model.phase() != Phase::Building) {
            let py = model.py();
            for store in store::stores_of(model)? {
                let has_it = |block: &Self| block.open.with(py, |open| open.transactions.cover(&store));
                if !has_it(self)
                    && !self.open.with(py, |open| self.sharers(py, &open.members)).iter().any(|block| has_it(block))
                {
                    let opened = StoreTransactions::open(&store)?;
                    self.open.with(py, |open| open.transactions.adopt(opened));
                }
            }
        }
        Ok(())
    }

    /// Commits if `outcome` is good, and otherwise, or if that fails, undoes everything.
    pub fn end(&self, py: Python<'_>, outcome: PyResult<()>) -> PyResult<()> {
        let Open { members, mut transactions } = self.open.take(py);
        let sharers = self.sharers(py, &members);
        if let (Ok(()), Some(oldest)) = (&outcome, sharers.first()) {
            oldest.open.with(py, |open| open.transactions.adopt(transactions));
            for block in &sharers {
                members.iter().for_each(|member| block.enrol(py, member.obj.bind(py), &member.state));
            }
            return self.release(py, &members, Notifications::new());
        }
        match outcome.and_then(|()| commit(py, &members, &mut transactions)) {
            Ok(()) => self.release(py, &members, Notifications::new()),
            Err(error) => {
                transactions.abort(py, &error);
                self.roll_back(py, &members);
                Err(error)
            }
        }
    }

    fn roll_back(&self, py: Python<'_>, members: &[Member]) {
        let mut records = Vec::new();
        for member in members {
            member.with_hold(py, |hold| {
                let since = if hold.blocks.len() == 1 { 0 } else { self.began_at };
                let first = hold.journal.partition_point(|record| record.at < since);
                records.extend(hold.journal.drain(first..).map(|record| (member, record)));
                hold.ordered.clear();
            });
        }
        records.sort_by_key(|(_, record)| record.at);
        let own_invalidations = records.iter().filter(|(_, record)| record.effects.reached_a_cache).count();
        let nothing_else_changed = invalidations() - self.invalidations == own_invalidations as u64;
        let mut undone = Vec::new();
        for (member, record) in records.iter().rev() {
            let undo = |model: ModelRef<'_>| match model.schema().find(record.name.bind(py)) {
                Some(info) => record.mutation.undo(&model, info, member.state.bind(model.py())),
                None => Ok(Invalidation::default()),
            };
            match ModelRef::require(member.obj.bind(py), "batch()").and_then(undo) {
                Ok(effects) => undone.push(effects),
                Err(error) => error.write_unraisable(py, None),
            }
        }
        let mut notices = Notifications::new();
        for dropped in records.iter().flat_map(|(_, record)| &record.effects.dropped) {
            if let Some(state) =
                State::of(dropped.obj.bind(py)).filter(|_| nothing_else_changed && dropped.filled_at < self.began_at)
            {
                notices.extend(fill_cache(&state, dropped.computed, dropped.value.bind(py), dropped.filled_at));
            }
        }
        records.iter_mut().for_each(|(_, record)| drop(record.effects.settle(py)));
        notices.extend(undone.iter_mut().flat_map(|effects| effects.settle(py)));
        // The caller is about to get the error that caused the rollback.
        if let Err(error) = self.release(py, members, notices) {
            error.write_unraisable(py, None);
        }
    }

    /// Lets go of the objects, and tells the observers of those that no other block has.
    fn release(&self, py: Python<'_>, members: &[Member], last: Notifications) -> PyResult<()> {
        let (mut records, mut deferred) = (Vec::new(), Notifications::new());
        for member in members {
            let ended = member.state.get().with(py, |state| {
                state.hold.take_if(|hold| {
                    hold.blocks.retain(|block| block.began_at != self.began_at);
                    hold.blocks.is_empty()
                })
            });
            if let Some(mut hold) = ended {
                records.append(&mut hold.journal);
                deferred.append(&mut hold.deferred);
            }
        }
        records.sort_by_key(|record| record.at);
        let own: Notifications = records.iter_mut().flat_map(|record| record.effects.settle(py)).collect();
        deferred.retain(|notice| notice.is_still_wanted(py));
        deliver::dispatch(py, deliver::coalesce(own.into_iter().chain(deferred).chain(last).collect()))
    }
}

fn commit(py: Python<'_>, members: &[Member], transactions: &mut StoreTransactions) -> PyResult<()> {
    let mut changed = SmallVec::<[_; 1]>::new();
    for member in members {
        let written = member.with_hold(py, |hold| {
            hold.is_committing = true;
            let first = &hold.journal.first()?.name;
            Some(hold.journal.iter().all(|record| record.name.is(first)).then(|| first.bind(py).clone()))
        });
        let model = ModelRef::require(member.obj.bind(py), "batch()")?;
        // A constructor checks and stores the whole object when it ends.
        if let Some(only_field) = written.flatten().filter(|_| model.phase() != Phase::Building) {
            changed.push((model, only_field));
        }
    }
    for (model, only_field) in &changed {
        invariant::check_after_write(model, only_field.as_ref())?;
    }
    store::send(py, changed.iter().map(|(model, _)| model), transactions)
}
