//! The data of a history: two stacks of steps.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::PyString;
use pyo3::{PyTraverseError, PyVisit};
use smallvec::SmallVec;

use super::node;
use super::object_state::State;
use super::observer::Subscriber;
use crate::containers::Edit;
use crate::ffi::{GilCell, in_destructor};

/// How many histories are open. While there are none, only a transaction can undo an edit.
static OPEN_HISTORIES: AtomicUsize = AtomicUsize::new(0);

/// Record each change to an object and to everything in it, for undo and redo. `limit` is the most steps to keep.
///
/// A step is one outermost write, batch or transaction, with what observers wrote in reply.
///
/// >>> class Note(Model):
/// ...     tags: list[str] = []
/// >>> note = Note()
/// >>> history = History(note)
/// >>> note.tags.append("draft")
/// >>> history.undo(), note
/// (True, Note(tags=[]))
#[pyclass(frozen, immutable_type, weakref, module = "attrium")]
pub struct History {
    pub limit: usize,
    /// The nodes of `can_undo` and `can_redo`.
    pub flags: [NodeId; 2],
    pub log: GilCell<Log>,
}

/// The steps of one history.
#[derive(Default)]
pub struct Log {
    /// `None` once it is closed.
    pub recording: Option<HistoryTarget>,
    /// By [`Direction`].
    pub stacks: [Steps; 2],
    /// What observers wrote in reply to the latest undo or redo. The steps on both stacks fit only the state without it.
    pub replies: Vec<Reversal>,
    /// The step that further changes may still belong to.
    pub open_step: Option<(u64, Cause)>,
    /// How many `group()` blocks are open.
    pub groups: usize,
}

pub struct HistoryTarget {
    pub obj: Py<PyAny>,
    pub subscriber: Arc<Subscriber>,
}

impl HistoryTarget {
    pub fn new(obj: Py<PyAny>, subscriber: Arc<Subscriber>) -> Self {
        OPEN_HISTORIES.fetch_add(1, Relaxed);
        Self { obj, subscriber }
    }
}

impl Drop for HistoryTarget {
    fn drop(&mut self) {
        OPEN_HISTORIES.fetch_sub(1, Relaxed);
        in_destructor(|py| {
            self.subscriber.cancel(py);
            let state = State::of(self.obj.bind(py));
            state.map(|state| state.get().with(py, |state| state.observers.swap_remove(&self.subscriber.serial)));
        });
    }
}

impl Drop for History {
    fn drop(&mut self) {
        in_destructor(|py| node::release_all(py, self.flags));
    }
}

pub fn is_any_history_open() -> bool {
    OPEN_HISTORIES.load(Relaxed) != 0
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Undo,
    Redo,
}

/// What began a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Write,
    /// An undo or a redo.
    Travel,
}

/// What it takes to reverse one change.
pub enum Reversal {
    /// `old` is as the object would hold it, so a weak field's value stays weakly held.
    Value {
        obj: Py<PyAny>,
        name: Py<PyString>,
        old: Option<Py<PyAny>>,
    },
    Edit(Py<Edit>),
}

impl Reversal {
    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        match self {
            Self::Value { obj, old, .. } => visit.call(obj).and_then(|()| visit.call(old)),
            Self::Edit(edit) => visit.call(edit),
        }
    }
}

/// A stack of steps, each a run of reversals. It is flat, so that a step of one write allocates nothing.
#[derive(Default)]
pub struct Steps {
    /// Each with whether a step starts there.
    reversals: VecDeque<(Reversal, bool)>,
    count: usize,
}

impl Steps {
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn push(&mut self, reversal: Reversal, starts_step: bool) {
        debug_assert!(starts_step || self.count > 0, "a reversal belongs to a step");
        self.count += usize::from(starts_step);
        self.reversals.push_back((reversal, starts_step));
    }

    /// The newest step, in the order in which it happened.
    pub fn pop_newest(&mut self) -> Vec<Reversal> {
        let start = self.reversals.iter().rposition(|(_, starts_step)| *starts_step).unwrap_or(0);
        self.count = self.count.saturating_sub(1);
        self.reversals.drain(start..).map(|(reversal, _)| reversal).collect()
    }

    #[inline]
    pub fn pop_oldest(&mut self) -> SmallVec<[Reversal; 1]> {
        let mut step = SmallVec::new();
        while let Some((reversal, _)) = self.reversals.pop_front_if(|(_, starts_step)| step.is_empty() || !*starts_step)
        {
            step.push(reversal);
        }
        self.count = self.count.saturating_sub(1);
        step
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.reversals.iter().try_for_each(|(reversal, _)| reversal.traverse(visit))
    }
}
