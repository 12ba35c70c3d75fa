//! Beginning a transaction, and adding objects and entries to it.

use pyo3::prelude::*;
use smallvec::SmallVec;

use super::journal::{Action, JournalEntry};
use super::locking::{self, Lockable};
use crate::ffi::model::Phase;
use crate::ffi::{Current, GilCell};
use crate::state::{
    CONTEXTS, ModelRef, Notifications, OpenTransaction, State, TransactionId, count_capture, is_capturing, wait,
};
use crate::store::{self, StoreTransactions};
use crate::support::clock::tick;
use crate::support::errors::class_name;

/// Each open transaction, by [`TransactionId::index`]. A slot keeps its memory for the next one.
static TABLE: GilCell<Table> = GilCell::new(Table { slots: Vec::new(), free: Vec::new() });

struct Table {
    slots: Vec<TransactionState>,
    free: Vec<usize>,
}

/// A span of writes that stand or fall together: a `batch`, a `transaction()`, or one write that may be refused.
///
/// Transactions that share no object are independent, even inside each other. One that ends while it shares an object
/// with another leaves everything to that one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Transaction(pub TransactionId);

/// What an open [`Transaction`] holds.
#[expect(clippy::struct_excessive_bools, reason = "they vary independently")]
pub struct TransactionState {
    /// Zero once it has ended.
    began_at: u64,
    pub holder: Current,
    /// Whether it is a `transaction()`.
    pub is_capture: bool,
    /// Whether it still takes objects in, and so counts for [`is_capturing`].
    is_counted: bool,
    /// Whether its invariants have begun to run, with no other transaction to wait for.
    pub is_committing: bool,
    pub has_stored_members: bool,
    /// Whether a member has invariants.
    pub has_guarded_members: bool,
    /// The state of each object that it has locked.
    pub members: Vec<Py<State>>,
    /// Oldest first.
    pub journal: Vec<JournalEntry>,
    pub stores: StoreTransactions,
    /// From inner transactions that were rolled back, to be delivered however this one ends.
    pub leftovers: Notifications,
}

/// Which objects a transaction takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Named,
    /// Each one that is written, too.
    Written,
}

/// The open `transaction()` blocks that take in what the running code writes, oldest first.
#[inline]
pub fn captures(py: Python<'_>, current: Current) -> SmallVec<[Transaction; 2]> {
    let mut found = SmallVec::new();
    if is_capturing() {
        for id in (current.stack != current.context).then_some(current.stack).into_iter().chain([current.context]) {
            CONTEXTS.with(py, id, |context| {
                found.extend(context.transactions.iter().filter(|it| it.captures).map(|it| Transaction(it.id)));
            });
        }
    }
    found
}

/// Runs `body` as a batch of these objects.
pub fn in_batch(models: &[ModelRef<'_>], body: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    let Some(py) = models.first().map(ModelRef::py) else { return body() };
    Transaction::begin(py, models, Extent::Named)?.end(py, body())
}

impl Transaction {
    /// Waits for the objects, locks them, and opens the transactions of their stores.
    #[inline]
    pub fn begin<'py>(py: Python<'py>, models: &[ModelRef<'py>], extent: Extent) -> PyResult<Self> {
        let current = Current::get(py)?;
        let what = |model: &ModelRef<'_>| format!("a batch on this {}", class_name(model.obj()));
        let mut objects = SmallVec::<[Lockable<'py>; 1]>::new();
        for model in models {
            let state = State::ensure(model.obj())?;
            wait::give_way(current, &state, &|| what(model))?;
            objects.push((model.clone(), state));
        }
        locking::await_locks(current, &objects, &what)?;
        let this = Self::start(py, current, extent);
        this.take(current, &objects);
        if let Err(error) = this.open_stores(current, &objects) {
            this.close(py, Err(error))?;
        }
        Ok(this)
    }

    /// One with no members yet.
    #[inline]
    pub fn start(py: Python<'_>, holder: Current, extent: Extent) -> Self {
        let (began_at, is_capture) = (tick(), extent == Extent::Written);
        let index = TABLE.with(py, |table| {
            let Some(index) = table.free.pop() else {
                let (is_committing, has_stored_members, members, journal, stores, leftovers) = Default::default();
                table.slots.push(TransactionState {
                    began_at,
                    holder,
                    is_capture,
                    is_counted: is_capture,
                    is_committing,
                    has_stored_members,
                    has_guarded_members: false,
                    members,
                    journal,
                    stores,
                    leftovers,
                });
                return table.slots.len() - 1;
            };
            let slot = &mut table.slots[index];
            debug_assert!(slot.members.is_empty() && slot.journal.is_empty(), "a free slot holds nothing");
            (slot.began_at, slot.holder, slot.is_capture) = (began_at, holder, is_capture);
            (slot.is_counted, slot.is_committing, slot.has_stored_members) = (is_capture, false, false);
            slot.has_guarded_members = false;
            index
        });
        let id = TransactionId { began_at, index };
        CONTEXTS.with(py, holder.context, |context| {
            context.transactions.push(OpenTransaction { id, captures: is_capture });
        });
        count_capture(is_capture.into());
        Self(id)
    }

    /// Those whose holder is gone, oldest first.
    pub fn orphans(py: Python<'_>) -> Vec<Self> {
        let mut ids: Vec<_> = TABLE.with(py, |table| {
            let orphans = table.slots.iter().enumerate().filter(|(_, it)| it.began_at != 0 && !it.holder.is_alive(py));
            orphans.map(|(index, it)| TransactionId { began_at: it.began_at, index }).collect()
        });
        ids.sort();
        ids.into_iter().map(Self).collect()
    }

    /// `None` once it has ended. See [`GilCell`] for what `action` must not do.
    #[inline]
    pub fn with<R>(self, py: Python<'_>, action: impl FnOnce(&mut TransactionState) -> R) -> Option<R> {
        TABLE
            .with(py, |table| table.slots.get_mut(self.0.index).filter(|it| it.began_at == self.0.began_at).map(action))
    }

    /// Frees the slot. It keeps the two vectors, which are empty, unless they have grown large.
    #[inline]
    pub fn recycle(self, py: Python<'_>, members: Vec<Py<State>>, journal: Vec<JournalEntry>) {
        const MOST_KEPT: usize = 64;
        TABLE.with(py, |table| {
            let slot = &mut table.slots[self.0.index];
            if members.capacity().max(journal.capacity()) <= MOST_KEPT {
                (slot.members, slot.journal) = (members, journal);
            }
            table.free.push(self.0.index);
        });
    }

    /// Marks it as ended, and takes out what it holds. The slot stays reserved until [`Self::recycle`].
    #[inline]
    pub fn take_state(self, py: Python<'_>) -> Option<TransactionState> {
        self.with(py, |state| {
            state.stop_capturing(py, self);
            TransactionState {
                began_at: std::mem::take(&mut state.began_at),
                members: std::mem::take(&mut state.members),
                journal: std::mem::take(&mut state.journal),
                stores: std::mem::take(&mut state.stores),
                leftovers: std::mem::take(&mut state.leftovers),
                ..*state
            }
        })
    }

    #[inline]
    pub fn add_member(self, model: &ModelRef<'_>, state: &Bound<'_, State>) {
        self.with(model.py(), |this| {
            if locking::lock(model.obj(), state, this.holder, self.0) {
                this.has_stored_members |= model.schema().has_stores;
                this.has_guarded_members |= model.schema().reactions.has_invariants();
                this.members.push(state.clone().unbind());
            }
        });
    }

    /// Adds objects that are to be had, to this transaction and to each `transaction()` round it.
    ///
    /// An object that is being built is left out of those, or a rollback would leave it half made.
    #[inline]
    pub fn take(self, current: Current, objects: &[Lockable<'_>]) {
        for (model, state) in objects {
            self.add_member(model, state);
            if is_capturing() && model.phase() != Phase::Building {
                captures(model.py(), current).iter().for_each(|capture| capture.add_member(model, state));
            }
        }
    }

    /// Opened at the start, so that what the block reads from a database stays locked until it ends.
    #[inline]
    pub fn open_stores(self, current: Current, objects: &[Lockable<'_>]) -> PyResult<()> {
        for (model, _) in
            objects.iter().filter(|(model, _)| model.schema().has_stores && model.phase() != Phase::Building)
        {
            store::stores_of(model)?.iter().try_for_each(|store| self.open_store(current, store))?;
        }
        Ok(())
    }

    pub fn open_store(self, current: Current, store: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = store.py();
        let (sharers, captures) = (self.sharers(py), captures(py, current));
        let mut related = sharers.iter().chain(&captures).chain([&self]);
        if !related.any(|it| it.with(py, |it| it.stores.cover(store)) == Some(true)) {
            let opened = StoreTransactions::open(store)?;
            captures.first().unwrap_or(&self).with(py, |owner| owner.stores.adopt(opened));
        }
        Ok(())
    }

    /// The other open transactions that this one ends with, oldest first.
    #[inline]
    pub fn sharers(self, py: Python<'_>) -> SmallVec<[Self; 2]> {
        self.with(py, |state| state.sharers(py, self)).unwrap_or_default()
    }

    #[inline]
    pub fn record(self, state: &Bound<'_, State>, action: Action, notifications: Notifications) {
        let mut entry = Some(JournalEntry { at: tick(), state: state.clone().unbind(), action, notifications });
        self.with(state.py(), |this| this.journal.extend(entry.take()));
    }
}

impl TransactionState {
    /// What invariants and stores write while it ends is no part of it.
    #[inline]
    pub fn stop_capturing(&mut self, py: Python<'_>, own: Transaction) {
        if std::mem::take(&mut self.is_counted) {
            count_capture(-1);
            CONTEXTS.with(py, self.holder.context, |context| {
                context.transactions.iter_mut().filter(|it| it.id == own.0).for_each(|it| it.captures = false);
            });
        }
    }

    #[inline]
    pub fn sharers(&self, py: Python<'_>, own: Transaction) -> SmallVec<[Transaction; 2]> {
        let mut sharers = if self.is_capture { captures(py, self.holder) } else { SmallVec::new() };
        sharers.retain(|other| other.0 < own.0);
        for member in &self.members {
            member.get().peek(py, |state| {
                for other in state.lock.as_ref()?.transactions.iter().map(|id| Transaction(*id)) {
                    if other != own && !sharers.contains(&other) {
                        sharers.push(other);
                    }
                }
                Some(())
            });
        }
        if sharers.len() > 1 {
            sharers.sort_by_key(|other| other.0);
        }
        sharers
    }
}

/// Opens the store's transaction, if the running code is in a `transaction()`.
pub fn join_store(store: &Bound<'_, PyAny>) -> PyResult<()> {
    let current = Current::get(store.py())?;
    captures(store.py(), current).last().map_or(Ok(()), |capture| capture.open_store(current, store))
}
