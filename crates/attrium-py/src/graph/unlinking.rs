//! Removes the links that an observer's paths no longer reach, cycles included.

use std::sync::Arc;

use attrium_graph::{Graph, NodeId};
use indexmap::IndexSet;
use pyo3::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::{observe, steps};
use crate::ffi::{Current, GilCell};
use crate::state::{CONTEXTS, GRAPH, History, Link, Payload, Subscriber, node};

/// Objects that have left a history's tree in the middle of a step.
static DEPARTURES: GilCell<Vec<Departure>> = GilCell::new(Vec::new());

struct Departure {
    subscriber: Arc<Subscriber>,
    context: Current,
    parent: NodeId,
    children: Vec<(NodeId, usize)>,
}

impl Departure {
    fn is_due(&self, py: Python<'_>) -> bool {
        let is_grouped = |history: Bound<'_, History>| history.get().log.with(py, |log| log.groups > 0);
        !steps::history_of(py, &self.subscriber).is_some_and(is_grouped)
            && CONTEXTS.with(py, self.context.context, |context| context.transactions.is_empty())
    }
}

/// Takes `parent` from each child as often as the number says, and removes whatever that cuts off.
///
/// A history goes on listening until its step ends, since an item is often changed between leaving and coming back.
pub fn detach(py: Python<'_>, subscriber: &Arc<Subscriber>, parent: NodeId, children: Vec<(NodeId, usize)>) {
    if children.is_empty() {
        return;
    }
    match subscriber.history.as_ref().and_then(|_| Current::get(py).ok()) {
        Some(context) => match (Departure { subscriber: subscriber.clone(), context, parent, children }) {
            it if it.is_due(py) => cut_off(py, subscriber, parent, it.children),
            it => DEPARTURES.with(py, |all| all.push(it)),
        },
        None => cut_off(py, subscriber, parent, children),
    }
}

/// For the end of a transaction or a group.
#[inline]
pub fn finish_departures(py: Python<'_>) {
    if DEPARTURES.with(py, |all| !all.is_empty()) {
        let due: Vec<_> = DEPARTURES.with(py, |all| all.extract_if(.., |it| it.is_due(py)).collect());
        due.into_iter().for_each(|it| cut_off(py, &it.subscriber, it.parent, it.children));
    }
}

fn cut_off(py: Python<'_>, subscriber: &Subscriber, parent: NodeId, children: Vec<(NodeId, usize)>) {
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
        observe::with_observer(subscriber, &root, |observer| {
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
