//! What is "current": one context for each thread, greenlet and asyncio task.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::cache::SavedRun;
use super::lock::TransactionId;
use super::notification::Notifications;
use crate::ffi::ContextLocal;

pub static CONTEXTS: ContextLocal<Context> = ContextLocal::new();

/// How many `transaction()` blocks are open, over all contexts. The GIL orders the changes.
static CAPTURES: AtomicUsize = AtomicUsize::new(0);

/// What one thread, greenlet or task is in the middle of. The depth of recursion is kept beside it, in `ffi/depth.rs`.
#[derive(Default)]
pub struct Context {
    /// Used in the context of [`Current::stack`]. A tracked function cannot await, so a task can run inside one only by
    /// being driven from it, and then the task's reads are the function's.
    pub evaluation: Evaluation,
    /// Oldest first.
    pub transactions: SmallVec<[OpenTransaction; 2]>,
    /// For the rollback of those transactions, oldest first.
    pub saved: Vec<SavedRun>,
    /// The next round, while observers and effects are being run.
    pub queue: Option<Notifications>,
    /// Names the outermost write or transaction to histories, once one of them has asked.
    pub step: Option<u64>,
}

/// The computed values, effects and deep invariants that are running on one call stack.
#[derive(Default)]
pub struct Evaluation {
    pub recording: Recording,
    /// How many are inside each other.
    pub depth: u32,
    /// Someone else may change what a store holds, so a result that raised this count is not kept.
    pub store_reads: u64,
    /// What computed values have raised, kept until the outermost read ends so that each runs only once.
    pub failures: FxHashMap<NodeId, PyErr>,
}

/// Where reads go.
#[derive(Clone, Copy, Default)]
pub struct Recording {
    pub reader: Option<NodeId>,
    /// Tells the innermost run from any other.
    pub run: u64,
}

/// A transaction, as the context that holds it lists it.
#[derive(Clone, Copy)]
pub struct OpenTransaction {
    pub id: TransactionId,
    /// Whether it takes in each object that is written.
    pub captures: bool,
}

impl Context {
    /// Ends the step, unless a transaction or a delivery is still part of it.
    #[inline]
    pub fn end_step(&mut self) {
        if self.queue.is_none() && self.transactions.is_empty() {
            self.step = None;
        }
    }
}

/// Whether a `transaction()` is open anywhere, so that no write may take a fast path without asking.
#[inline]
pub fn is_capturing() -> bool {
    CAPTURES.load(Relaxed) != 0
}

pub fn count_capture(change: isize) {
    CAPTURES.store(CAPTURES.load(Relaxed).wrapping_add_signed(change), Relaxed);
}
