//! What keeps other threads and tasks from writing to an object that is in a transaction.

use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::SmallVec;

use super::notification::Notifications;
use super::observer::Departure;
use crate::ffi::Current;

/// Names an open transaction. The older of two is the smaller.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TransactionId {
    pub began_at: u64,
    pub index: usize,
}

/// An object's membership of one or more transactions, all of one holder.
pub struct Lock {
    pub obj: Py<PyAny>,
    pub holder: Current,
    /// Oldest first. A write goes to the journal of the last.
    pub transactions: SmallVec<[TransactionId; 1]>,
    /// While its invariants run and its stores are written, when even the holder may not write.
    pub is_committing: bool,
    /// Worked out at commit, for the invariants' errors.
    pub written: Written,
    /// Boxed, since it is rare and each guarded write moves a lock.
    pub deferred: Option<Box<Deferred>>,
    /// For a write that holds the lock without a transaction: the field, and what it held.
    pub tentative: Option<(Py<PyString>, Option<Py<PyAny>>)>,
}

/// What waits for an object to be free.
#[derive(Default)]
pub struct Deferred {
    /// For its observers, of writes that are not part of the transaction.
    pub notifications: Notifications,
    /// Of objects that have left it, and that a rollback would bring back.
    pub departures: Vec<Departure>,
}

/// Which of an object's fields a transaction has written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Written {
    Nothing,
    /// Only the field whose interned name has this address.
    One(usize),
    Several,
}
