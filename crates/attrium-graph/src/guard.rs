//! Finds the guards downstream of a source before it is written.
//!
//! Marking cannot do this, since it stops at a node that an earlier, unfinished write has made stale.

use smallvec::SmallVec;

use crate::{Graph, NodeId, Role};

impl<T> Graph<T> {
    /// `false` is certain: no guard depends on the node.
    #[inline]
    #[must_use]
    pub fn may_be_guarded(&self, id: NodeId) -> bool {
        self.get(id).is_some_and(|node| node.is_guarded)
    }

    /// Each guard that depends on the node, or would again if a saved node were restored.
    pub fn guards(&mut self, id: NodeId) -> SmallVec<[NodeId; 2]> {
        let walk = self.tick();
        let mut guards = SmallVec::new();
        let mut found: SmallVec<[u32; 8]> = self.get(id).map(|_| id.index).into_iter().collect();
        let mut next = 0;
        while let Some(&source) = found.get(next) {
            next += 1;
            for slot in 0..self.at(source).readers.len() {
                let mut index = self.at(source).readers[slot].reader;
                if let Role::Saved(original) = self.at(index).role
                    && self.get(original).is_some()
                {
                    index = original.index;
                }
                let reader = self.at_mut(index);
                if reader.is_guarded && std::mem::replace(&mut reader.visited, walk) != walk {
                    if reader.role == Role::Guard { guards.push(self.id(index)) } else { found.push(index) }
                }
            }
        }
        // Dropping an edge leaves the flags upstream of it set, so this is where they are cleared.
        for index in found.into_iter().filter(|_| guards.is_empty()) {
            self.at_mut(index).is_guarded = false;
        }
        guards
    }

    pub(crate) fn guard_upstream(&mut self, index: u32) {
        let mut next = Some(index);
        while let Some(index) = next {
            let node = &mut self.nodes[index as usize];
            if !std::mem::replace(&mut node.is_guarded, true) {
                node.is_quiet = false;
                self.stack.extend(node.sources.iter().map(|edge| edge.source));
            }
            next = self.stack.pop();
        }
    }
}
