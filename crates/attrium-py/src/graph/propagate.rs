//! Carries a write to everything that depends on it. Nothing is recomputed, and no observer runs.

use std::sync::Arc;

use attrium_graph::{Graph, Hit, Hits, NodeId, Version};
use pyo3::prelude::*;
use pyo3::types::PyString;
use smallvec::{SmallVec, smallvec};

use super::{deliver, equality, links, locate, record};
use crate::containers::Edit;
use crate::ffi::model::Phase;
use crate::schema::{Computed, FieldInfo};
use crate::state::{
    Cache, FieldNotification, GRAPH, Link, ModelRef, Notification, Notifications, Payload, State, Subscriber,
    WrittenNodes, node,
};
use crate::support::clock::tick;

/// A change that has been made to a field, with what it takes to undo it.
pub enum Mutation {
    /// `held` is what the object held before. `old` and `new` are the values as users see them.
    Value { held: Option<Py<PyAny>>, old: Option<Py<PyAny>>, new: Option<Py<PyAny>> },
    /// `is_attached` is false for a container that an earlier write of the transaction took out of the field.
    Edit { edit: Py<Edit>, is_attached: bool },
    /// A change in place that was not seen, and cannot be undone.
    Touch,
}

/// For each of the [`WrittenNodes`], its version before and after the write. Zero where there was no node.
pub type Versions = [[Version; 2]; 2];

/// One write to one field of an object that has a state.
#[derive(Clone, Copy)]
pub struct Event<'a, 'py> {
    pub model: &'a ModelRef<'py>,
    pub state: &'a Bound<'py, State>,
    pub info: &'a FieldInfo,
    pub mutation: &'a Mutation,
}

impl Mutation {
    pub fn is_idle(&self, py: Python<'_>) -> bool {
        let Self::Value { old, new, .. } = self else { return false };
        equality::is_idle_assignment(old.as_ref().map(|old| old.bind(py)), new.as_ref().map(|new| new.bind(py)))
    }
}

/// Marks what the write makes stale, moves the links behind the field, and adds what observers and effects must be told.
///
/// `is_deferred` says that they will be told only after further writes.
#[inline]
pub fn propagate(
    event: Event<'_, '_>,
    is_deferred: bool,
    versions: &mut Versions,
    out: &mut Notifications,
) -> PyResult<()> {
    let py = event.model.py();
    let nodes = event.nodes();
    if nodes == [None; 2] {
        return Ok(());
    }
    let is_building = event.model.phase() == Phase::Building;
    let is_idle = event.mutation.is_idle(py);
    let mut hits = Hits::new();
    GRAPH.with(py, |graph| {
        for (index, node) in nodes.into_iter().enumerate() {
            let Some(node) = node else { continue };
            if is_idle && index == 0 {
                force_manual_readers(graph, node, &mut hits);
                continue;
            }
            versions[index] = [graph.change(node, &mut hits), graph.version(node)];
            if !matches!(event.mutation, Mutation::Value { .. }) {
                graph.note_mutation(node);
            }
        }
    });
    let first = out.len();
    let mut onward = SmallVec::<[NodeId; 2]>::new();
    for (subscriber, link, goes_on) in event.listeners(&mut hits) {
        let is_repeat =
            matches!(out[first..].last(), Some(Notification::Field(it)) if it.subscriber.serial == subscriber.serial);
        if !is_building && !is_repeat {
            out.push(Notification::Field(event.notification(subscriber, link, is_deferred)));
        }
        onward.extend(goes_on.then_some(link));
    }
    notify_readers(py, &hits, out);
    // Each link is moved even if another fails, since a rollback moves each one back.
    let outcome = onward.iter().map(|link| event.relink(*link, false, out)).fold(Ok(()), PyResult::and);
    for notification in out[first..].iter_mut().filter(|_| !onward.is_empty()) {
        if let Notification::Field(it) = notification {
            it.time.end = tick();
        }
    }
    if is_building {
        event.hush(&mut out[first..])?;
    }
    outcome
}

/// The same for a write that has just been undone. The field's observers never heard of it, so they are told nothing.
pub fn retract(event: Event<'_, '_>, versions: &Versions, out: &mut Notifications) -> PyResult<()> {
    let py = event.model.py();
    let (nodes, is_idle) = (event.nodes(), event.mutation.is_idle(py));
    let mut hits = Hits::new();
    GRAPH.with(py, |graph| {
        for (node, [before, after]) in nodes.into_iter().zip(*versions).skip(usize::from(is_idle)) {
            let Some(node) = node else { continue };
            // With its old version back, whatever read the old value is right again without running.
            let is_exact = graph.version(node) == after && !matches!(event.mutation, Mutation::Touch);
            graph.change(node, &mut hits);
            if is_exact {
                graph.set_version(node, before);
            }
            if !matches!(event.mutation, Mutation::Value { .. }) {
                graph.note_mutation(node);
            }
        }
    });
    let mut onward = event.listeners(&mut hits).into_iter().filter(|(.., goes_on)| *goes_on);
    notify_readers(py, &hits, out);
    onward.try_for_each(|(_, link, _)| event.relink(link, true, out))
}

/// A `depends_on` value is stale after any write to its fields, even of the same value.
fn force_manual_readers(graph: &mut Graph<Payload>, node: NodeId, hits: &mut Hits) {
    let is_manual = |reader: &NodeId| matches!(graph.payload(*reader), Some(Payload::Cache { is_manual: true, .. }));
    for reader in graph.readers(node).filter(is_manual).collect::<SmallVec<[_; 4]>>() {
        graph.force(reader, hits);
    }
}

/// Adds a notification for each effect that was hit, and for each observer of a computed value.
#[inline]
pub fn notify_readers(py: Python<'_>, hits: &[Hit], out: &mut Notifications) {
    if hits.is_empty() {
        return;
    }
    let first = out.len();
    GRAPH.with(py, |graph| {
        for hit in hits {
            out.extend(match graph.payload(hit.reader) {
                Some(Payload::Effect(_)) => Some(Notification::Effect { node: hit.reader, is_due: false }),
                Some(Payload::Link(link)) => Some(Notification::Computed {
                    subscriber: link.subscriber.clone(),
                    node: hit.source,
                    is_silent: false,
                }),
                _ => None,
            });
        }
    });
    out[first..]
        .sort_by_key(|it| if let Notification::Computed { subscriber, .. } = it { subscriber.serial } else { 0 });
}

impl Event<'_, '_> {
    #[inline]
    fn nodes(&self) -> WrittenNodes {
        let py = self.model.py();
        self.state.get().with(py, |state| state.written_nodes(self.info.name.bind(py)))
    }

    /// Takes the links that listen to the field out of `hits`, in the order of subscription, each with whether its paths
    /// go on through the field.
    #[inline]
    fn listeners(&self, hits: &mut Hits) -> SmallVec<[(Arc<Subscriber>, NodeId, bool); 2]> {
        let (py, nodes) = (self.model.py(), self.nodes());
        let is_flat = |value: &Option<Py<PyAny>>| value.as_ref().is_none_or(|it| equality::is_atom(it.bind(py)));
        let may_move_links = match self.mutation {
            Mutation::Value { old, new, .. } => !is_flat(old) || !is_flat(new),
            Mutation::Edit { is_attached, .. } => *is_attached,
            Mutation::Touch => true,
        };
        let mut found = SmallVec::<[(Arc<Subscriber>, NodeId, bool); 2]>::new();
        GRAPH.with(py, |graph| {
            hits.retain(|hit| {
                let link = node::link_in(graph, hit.reader).filter(|_| nodes.contains(&Some(hit.source)));
                let goes_on = |link: &Link| may_move_links && link.trie.onward(py, self.info).next().is_some();
                found.extend(link.map(|link| (link.subscriber.clone(), hit.reader, goes_on(link))));
                link.is_none()
            });
        });
        if found.len() > 1 {
            found.sort_by_key(|(subscriber, link, _)| (subscriber.serial, link.to_bits()));
            found.dedup_by_key(|(_, link, _)| *link);
        }
        found
    }

    fn relink(&self, link: NodeId, is_undone: bool, out: &mut Notifications) -> PyResult<()> {
        let Mutation::Edit { edit, .. } = self.mutation else {
            return links::relink_field(link, self.model, self.info, out);
        };
        let edit = edit.get();
        let items = if is_undone { [&edit.added[..], &edit.removed] } else { [&edit.removed[..], &edit.added] };
        links::relink_items(link, self.model, self.info, edit, items, out)
    }

    #[inline]
    fn notification(&self, subscriber: Arc<Subscriber>, link: NodeId, is_deferred: bool) -> FieldNotification {
        let (py, obj) = (self.model.py(), self.model.obj());
        let name = self.info.name.bind(py);
        let copy = |value: &Option<Py<PyAny>>| value.as_ref().map(|value| value.clone_ref(py));
        let (old, new) = if let Mutation::Value { old, new, .. } = self.mutation {
            (copy(old), copy(new))
        } else {
            let value = self.model.peek(self.info).ok().flatten().map(Bound::unbind);
            (copy(&value), value)
        };
        let needs_path = is_deferred && subscriber.history.is_none() && !subscriber.starts_at(obj);
        let now = tick();
        FieldNotification {
            is_away: needs_path && locate::is_away(py, &subscriber, link),
            time: now..now,
            subscriber,
            link,
            obj: obj.clone().unbind(),
            name: name.clone().unbind(),
            old,
            new,
            is_mutated: !matches!(self.mutation, Mutation::Value { .. }),
            edits: if let Mutation::Edit { edit, .. } = self.mutation {
                smallvec![edit.clone_ref(py)]
            } else {
                SmallVec::new()
            },
            earlier_path: needs_path.then(|| locate::path_to(link, name).ok()?).flatten().map(Bound::unbind),
        }
    }

    /// A constructor's writes are not reported to observers, nor to the tracked function that is making the object.
    #[cold]
    fn hush(&self, notifications: &mut [Notification]) -> PyResult<()> {
        let py = self.model.py();
        for notification in notifications {
            if let Notification::Computed { is_silent, .. } = notification {
                *is_silent = true;
            }
        }
        if let (Some(reader), [Some(node), _]) = (record::current_reader(py)?, self.nodes()) {
            GRAPH.with(py, |graph| graph.acknowledge(reader, node));
        }
        Ok(())
    }
}

/// Drops the object's cached results that `is_wanted` picks, and tells whatever depends on them.
pub fn drop_caches(obj: &Bound<'_, PyAny>, is_wanted: impl Fn(&Computed) -> bool) -> PyResult<()> {
    let (py, Some(state)) = (obj.py(), State::of(obj)) else { return Ok(()) };
    let (mut hits, mut out) = (Hits::new(), Notifications::new());
    let dropped: Vec<_> = state.get().with(py, |state| {
        let drop_one = |cache: &mut Cache| {
            GRAPH.with(py, |graph| graph.force(cache.node, &mut hits));
            (cache.value.take(), cache.committed.take())
        };
        state.caches.values_mut().filter(|cache| is_wanted(cache.computed.get())).map(drop_one).collect()
    });
    notify_readers(py, &hits, &mut out);
    drop(dropped);
    deliver::dispatch(py, out)
}

/// The field's stored value has been written through another object. Its observers belong to this one, and hear nothing.
pub fn propagate_from_record(state: &State, name: &Bound<'_, PyString>, out: &mut Notifications) {
    let (py, mut hits) = (name.py(), Hits::new());
    let [Some(node), _] = state.with(py, |state| state.written_nodes(name)) else { return };
    GRAPH.with(py, |graph| {
        graph.change(node, &mut hits);
        hits.retain(|hit| hit.source != node || node::link_in(graph, hit.reader).is_none());
    });
    notify_readers(py, &hits, out);
}

/// The referent of a weak field has died. The collector can get here at any moment, so nothing is run.
pub fn expire(holder: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) {
    let (py, Some(state)) = (holder.py(), State::of(holder)) else { return };
    for node in state.get().with(py, |state| state.written_nodes(name)).into_iter().flatten() {
        GRAPH.with(py, |graph| {
            graph.renew(node);
            graph.mark_silently(node);
        });
    }
}
