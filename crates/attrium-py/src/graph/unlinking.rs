//! Removes the links that an observer's paths no longer reach, cycles included.

use attrium_graph::{Graph, NodeId};
use indexmap::IndexSet;
use pyo3::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::observe;
use crate::state::{GRAPH, Link, Payload, Subscriber, node};

/// Takes `parent` from each child as often as the number says, and removes whatever that cuts off.
pub fn detach(py: Python<'_>, subscriber: &Subscriber, parent: NodeId, children: Vec<(NodeId, usize)>) {
    if children.is_empty() {
        return;
    }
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
