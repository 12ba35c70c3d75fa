//! The graph's node for each field of one object that anything has depended on.

use attrium_graph::NodeId;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

const NEAR: usize = 4;

/// By the address of the field's interned name. The first few lie inline, which spares most reads a cache miss.
#[derive(Default)]
pub struct FieldNodes {
    near: SmallVec<[(usize, NodeId); NEAR]>,
    far: FxHashMap<usize, NodeId>,
}

impl FieldNodes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.near.is_empty()
    }

    #[inline]
    pub fn get(&self, name: usize) -> Option<NodeId> {
        let near = self.near.iter().find(|(own, _)| *own == name);
        near.map(|(_, node)| *node).or_else(|| self.get_far(name))
    }

    #[inline(never)]
    fn get_far(&self, name: usize) -> Option<NodeId> {
        self.far.get(&name).copied()
    }

    /// The name must not have a node yet.
    pub fn insert(&mut self, name: usize, node: NodeId) -> NodeId {
        if self.near.len() < NEAR {
            self.near.push((name, node));
        } else {
            self.far.insert(name, node);
        }
        node
    }

    pub fn values(&self) -> impl Iterator<Item = NodeId> {
        self.near.iter().map(|(_, node)| *node).chain(self.far.values().copied())
    }
}
