//! What a transaction has done, and how to take it back.

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use rustc_hash::FxHashMap;

use super::locking;
use crate::containers::key_order;
use crate::ffi::object;
use crate::graph::{self, Event, Mutation, Versions, is_idle_assignment};
use crate::schema::Storage;
use crate::state::{GRAPH, Notification, Notifications, State};
use crate::store::Record;
use crate::support::dicts::{self, dict_of};
use crate::support::retry::Retry;

/// One thing that was done, with what observers and effects will be told if it stands.
pub struct JournalEntry {
    pub at: u64,
    /// That of the object, which is locked unless the action is `Created`.
    pub state: Py<State>,
    pub action: Action,
    pub notifications: Notifications,
}

/// What a [`JournalEntry`] stands for.
pub enum Action {
    Field {
        name: Py<PyString>,
        mutation: Mutation,
        versions: Versions,
    },
    /// An undeclared attribute of a `dict=True` model.
    Attribute {
        name: Py<PyString>,
        old: Option<Py<PyAny>>,
    },
    /// A record that a constructor made.
    Created {
        store: Py<PyAny>,
        class: Py<PyType>,
        key: Py<PyAny>,
    },
}

/// Takes the entries back, newest first, and adds what has to be looked at again. Nothing stops it half-way.
///
/// `aborted` are the stores whose own transactions have been rolled back.
pub fn undo_all(
    py: Python<'_>,
    entries: &mut [JournalEntry],
    aborted: &[Py<PyAny>],
    retry: &mut Retry,
    out: &mut Notifications,
) {
    let mut disordered = IndexMap::new();
    for entry in entries.iter().rev() {
        let outcome = entry.undo(py, aborted, &mut disordered, retry, out);
        retry.report(py, outcome);
    }
    for dict in disordered.values() {
        let outcome = key_order::restore(dict, retry);
        retry.report(py, outcome);
    }
    // Marking stopped at whatever these had reached, so they still have to be answered. A touched value stays changed.
    for entry in entries {
        let is_touch = matches!(entry.action, Action::Field { mutation: Mutation::Touch, .. });
        out.extend(entry.notifications.drain(..).filter(|it| is_touch || !matches!(it, Notification::Field(_))));
    }
}

impl JournalEntry {
    /// Whether the write gave a node of the graph a new version.
    #[inline]
    pub fn has_readers(&self) -> bool {
        matches!(self.action, Action::Field { versions: [[before, _], _], .. } if before != 0)
    }

    fn undo<'py>(
        &self,
        py: Python<'py>,
        aborted: &[Py<PyAny>],
        disordered: &mut IndexMap<usize, Bound<'py, PyAny>>,
        retry: &mut Retry,
        out: &mut Notifications,
    ) -> PyResult<()> {
        let bind = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.bind(py).clone());
        let state = self.state.bind(py);
        let (name, mutation, versions) = match &self.action {
            Action::Field { name, mutation, versions } => (name.bind(py), mutation, versions),
            Action::Attribute { name, old } => {
                return dicts::swap(&dict_of(locking::model_of(state)?.obj())?, name.bind(py), bind(old)).map(drop);
            }
            Action::Created { store, .. } if aborted.iter().any(|it| it.is(store)) => return Ok(()),
            Action::Created { store, class, key } => {
                let record =
                    Record { store: store.bind(py).clone(), class: class.bind(py).clone(), key: key.bind(py).clone() };
                return retry.run(|| record.delete());
            }
        };
        let model = locking::model_of(state)?;
        let Some(info) = model.schema().find(name) else { return Ok(()) };
        match mutation {
            Mutation::Value { held, old, new } => {
                model.swap(info, bind(held).filter(|_| info.storage != Storage::Store))?;
                info.hand_over(py, bind(new).as_ref(), bind(old).as_ref());
            }
            Mutation::Edit { edit, .. } if edit.get().revert(py, retry)? => {
                let dict = edit.get().container.bind(py);
                disordered.insert(object::address(dict), dict.clone());
            }
            Mutation::Edit { .. } | Mutation::Touch => {}
        }
        graph::retract(Event { model: &model, state, info, mutation }, versions, out)
    }
}

/// Gives each field that ends as it began its first version back, so that what read it then need not run again.
pub fn cancel_reversed_writes(py: Python<'_>, entries: &[JournalEntry]) {
    let mut spans = FxHashMap::default();
    for entry in entries {
        if let Action::Field { name, mutation, versions: [[before, after], _] } = &entry.action
            && *before != 0
        {
            let key = (entry.state.as_ptr(), name.as_ptr());
            let span = spans.entry(key).or_insert((entry, name, Some(mutation), mutation, *before, *after));
            span.2 = span.2.filter(|_| matches!(mutation, Mutation::Value { .. }));
            (span.3, span.5) = (mutation, *after);
        }
    }
    for (entry, name, first, last, before, after) in spans.into_values() {
        let (Some(Mutation::Value { old, .. }), Mutation::Value { new, .. }) = (first, last) else { continue };
        if is_idle_assignment(old.as_ref().map(|old| old.bind(py)), new.as_ref().map(|new| new.bind(py))) {
            let node = entry.state.get().field_node(name.bind(py));
            GRAPH.with(py, |graph| (graph.version(node) == after).then(|| graph.set_version(node, before)));
        }
    }
}
