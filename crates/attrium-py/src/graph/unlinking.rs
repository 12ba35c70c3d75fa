//! Removes the links that an observer's paths no longer reach, cycles included.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use attrium_graph::{Graph, NodeId};
use indexmap::IndexSet;
use pyo3::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::{observe, steps};
use crate::ffi::{Current, GilCell, object};
use crate::state::{
    CONTEXTS, Deferred, Departure, GRAPH, History, Link, Notification, Notifications, Payload, State, Subscriber, node,
};

/// Objects that have left a history's tree in the middle of a step, each with the context of that step.
static DEPARTURES: GilCell<Vec<(Current, Departure)>> = GilCell::new(Vec::new());

fn has_step_ended(py: Python<'_>, current: Current, subscriber: &Subscriber) -> bool {
    let is_grouped = |history: Bound<'_, History>| history.get().log.with(py, |log| log.groups > 0);
    !steps::history_of(py, subscriber).is_some_and(is_grouped)
        && CONTEXTS.with(py, current.context, |context| context.transactions.is_empty())
}

/// The state of the link's object, if that is in a transaction.
pub fn locked_state(py: Python<'_>, link: NodeId) -> Option<Bound<'_, State>> {
    let obj = node::with_link(py, link, |link| object::referent(link.obj.bind(py)))??;
    State::of(&obj).filter(|state| state.get().is_locked(py))
}

/// Takes `parent` from each child as often as the number says, and removes whatever that cuts off.
///
/// An item is often changed between leaving and coming back. So a history goes on listening until its step ends, and `**`
/// until the parent's transaction does.
pub fn detach(py: Python<'_>, subscriber: &Arc<Subscriber>, parent: NodeId, children: Vec<(NodeId, usize)>) {
    if children.is_empty() {
        return;
    }
    let mut departure = Departure { subscriber: subscriber.clone(), parent, children };
    if subscriber.history.is_some() {
        if let Some(current) = Current::get(py).ok().filter(|current| !has_step_ended(py, *current, subscriber)) {
            return DEPARTURES.with(py, |all| all.push((current, departure)));
        }
    } else if let Some(state) = locked_state(py, parent) {
        let is_in_tree = |it: &mut (NodeId, _)| node::with_link(py, it.0, |it| it.trie.is_whole_tree()) == Some(true);
        let children: Vec<_> = departure.children.extract_if(.., is_in_tree).collect();
        if !children.is_empty() {
            subscriber.departures.fetch_add(1, Relaxed);
            let later = Departure { subscriber: subscriber.clone(), parent, children };
            state.get().with(py, |state| {
                state.lock.as_mut().map(|lock| lock.deferred.get_or_insert_default().departures.push(later))
            });
        }
    }
    cut_off(py, departure);
}

/// For the end of a transaction or a group.
#[inline]
pub fn finish_departures(py: Python<'_>) {
    if DEPARTURES.with(py, |all| !all.is_empty()) {
        let is_due = |(current, it): &mut (Current, Departure)| has_step_ended(py, *current, &it.subscriber);
        let due: Vec<_> = DEPARTURES.with(py, |all| all.extract_if(.., is_due).collect());
        due.into_iter().for_each(|(_, it)| cut_off(py, it));
    }
}

/// Deals with what has waited for the objects that a transaction has freed. The notifications go to `out`.
#[cold]
pub fn finish_deferred(py: Python<'_>, deferred: Deferred, is_committed: bool, out: &mut Notifications) {
    for departure in deferred.departures {
        departure.subscriber.departures.fetch_sub(1, Relaxed);
        cut_off(py, departure);
    }
    // An object that is out of an observer's paths is no longer its business, but an undo can bring it back.
    out.extend(deferred.notifications.into_iter().filter(|it| {
        let Notification::Field(it) = it else { return true };
        (is_committed && it.subscriber.history.is_some()) || node::with_link(py, it.link, |_| ()).is_some()
    }));
}

fn cut_off(py: Python<'_>, Departure { subscriber, parent, children }: Departure) {
    let mut sweep = Sweep::default();
    GRAPH.with(py, |graph| {
        children.into_iter().for_each(|(child, times)| sweep.cut(graph, parent, child, times));
        sweep.finish(graph);
        let is_heard = |node| {
            graph
                .readers(node)
                .filter_map(|it| node::link_in(graph, it))
                .any(|link| link.subscriber.serial == subscriber.serial)
        };
        sweep.computed.retain(|node| !is_heard(*node));
    });
    subscriber.links.with(py, |links| {
        links.iter_mut().for_each(|links| sweep.removed.iter().for_each(|link| _ = links.remove(&link.key)));
    });
    if let Some(root) = subscriber.root(py).filter(|_| !sweep.computed.is_empty()) {
        observe::with_observer(&subscriber, &root, |observer| {
            sweep.computed.iter().map(|node| observer.reported.remove(node)).collect::<Vec<_>>()
        });
    }
}

#[derive(Default)]
struct Sweep {
    /// Links that are certain to go.
    doomed: Vec<NodeId>,
    /// Links of `**` that have lost a parent but have others, which may be their own descendants.
    suspects: IndexSet<NodeId, FxBuildHasher>,
    removed: Vec<Link>,
    /// The computed values that removed links listened to.
    computed: Vec<NodeId>,
}

impl Sweep {
    fn cut(&mut self, graph: &mut Graph<Payload>, parent: NodeId, child: NodeId, times: usize) {
        let Some(Payload::Link(link)) = graph.payload_mut(child) else { return };
        link.parents.remove(parent, times);
        if link.is_root || link.parents.contains(parent) {
        } else if link.parents.is_empty() {
            self.doomed.push(child);
        } else if link.trie.is_whole_tree() {
            self.suspects.insert(child);
        }
    }

    fn finish(&mut self, graph: &mut Graph<Payload>) {
        loop {
            while let Some(id) = self.doomed.pop() {
                self.computed.extend(
                    graph.sources(id).filter(|it| matches!(graph.payload(*it), Some(Payload::Cache { .. }) | None)),
                );
                let Some(Payload::Link(link)) = graph.release(id) else { continue };
                for (child, times) in link.children.iter().flat_map(|(_, children)| children.iter()) {
                    self.cut(graph, id, child, times);
                }
                self.removed.push(*link);
            }
            let Some(suspect) = self.suspects.pop() else { return };
            self.doomed = cut_off_with(graph, suspect).unwrap_or_default();
        }
    }
}

/// The link and all its ancestors, unless one of them is reached from outside a cycle.
fn cut_off_with(graph: &Graph<Payload>, start: NodeId) -> Option<Vec<NodeId>> {
    let mut seen = FxHashSet::from_iter([start]);
    // Iterators, so that an object with very many parents costs only those that are tried.
    let mut stack = vec![node::link_in(graph, start)?.parents.iter()];
    while let Some(parents) = stack.last_mut() {
        let Some((parent, _)) = parents.next() else {
            stack.pop();
            continue;
        };
        if let Some(link) = node::link_in(graph, parent).filter(|_| seen.insert(parent)) {
            if link.is_root || !link.trie.is_whole_tree() {
                return None;
            }
            stack.push(link.parents.iter());
        }
    }
    Some(seen.into_iter().collect())
}
