//! What a write leaves for observers and effects, until it is final.

use std::ops::Range;
use std::sync::Arc;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::SmallVec;

use super::observer::Subscriber;
use crate::containers::Edit;

pub type Notifications = Vec<Notification>;

/// Something that an observer or an effect has yet to be told.
pub enum Notification {
    Field(FieldNotification),
    /// A computed value has to be read, and compared with the result that the observer last heard of.
    Computed {
        subscriber: Arc<Subscriber>,
        node: NodeId,
        /// Whether to take note of the result and report nothing, as while the object is being built.
        is_silent: bool,
    },
    /// An effect has to run, if what it read has really changed.
    Effect {
        node: NodeId,
        /// Whether its scheduler has had its say.
        is_due: bool,
    },
}

/// One or more writes to one field, for one observer. An unset value is `None`.
pub struct FieldNotification {
    pub subscriber: Arc<Subscriber>,
    pub link: NodeId,
    pub obj: Py<PyAny>,
    pub name: Py<PyString>,
    pub old: Option<Py<PyAny>>,
    pub new: Option<Py<PyAny>>,
    /// Whether the value was changed in place, by `edits` or unseen.
    pub is_mutated: bool,
    pub edits: SmallVec<[Py<Edit>; 1]>,
    /// The way to the object at the time of a write in a batch, in case it has left the tree by the end.
    pub earlier_path: Option<Py<PyAny>>,
    /// Whether the object had left the tree by then, so that the write counts only if it comes back.
    pub is_away: bool,
    /// The clock before and after the write moved its links.
    pub time: Range<u64>,
}
