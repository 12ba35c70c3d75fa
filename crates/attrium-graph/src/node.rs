//! Nodes and edges, and how long they live.

use std::num::NonZeroU32;

use smallvec::SmallVec;

/// Stands for one value of a node. No two values in a graph share one, so an old version can be put back.
pub type Version = u64;

/// On an edge whose reader got no value, as from a source in mid-run. It matches no version.
pub(crate) const UNSEEN: Version = 0;

/// Names a node. Each method takes the id of a freed node as naming nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct NodeId {
    pub(crate) index: u32,
    generation: NonZeroU32,
}

impl NodeId {
    /// The id as one number.
    #[must_use]
    pub fn to_bits(self) -> u64 {
        u64::from(self.generation.get()) << 32 | u64::from(self.index)
    }

    /// The reverse of [`Self::to_bits`].
    #[must_use]
    pub fn from_bits(bits: u64) -> Option<Self> {
        let generation = NonZeroU32::new(u32::try_from(bits >> 32).ok()?)?;
        Some(Self { index: u32::try_from(bits & u64::from(u32::MAX)).ok()?, generation })
    }
}

/// How a node takes part in marking.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Role {
    /// It is written, and reads nothing.
    Source,
    /// It reads and is read.
    Derived,
    /// It reads, and [`Graph::guards`] finds it from anything upstream.
    Guard,
    /// It reads, and is hit once until it has been checked or run.
    Effect,
    /// It is hit for each of its sources that changes or goes stale.
    Listener,
    /// The earlier edges of another node, from [`Graph::save`].
    Saved(NodeId),
}

/// The reader's half of an edge.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub source: u32,
    /// Where the other half is, in the source's `readers`.
    pub slot: u32,
    pub seen: Version,
}

/// The source's half of an edge.
#[derive(Clone, Copy)]
pub(crate) struct BackEdge {
    pub reader: u32,
    /// Where the other half is, in the reader's `sources`.
    pub slot: u32,
}

/// One value or reader, with both halves of its edges.
#[expect(clippy::struct_excessive_bools, reason = "they vary independently")]
pub(crate) struct Node<T> {
    generation: NonZeroU32,
    pub role: Role,
    /// `None` once the node is released.
    pub payload: Option<T>,
    pub version: Version,
    /// When its value last changed in place.
    pub mutated_at: u64,
    /// In the order of reading.
    pub sources: Vec<Edge>,
    pub readers: SmallVec<[BackEdge; 2]>,
    /// How many of `sources` the open run has read. The rest are left from the run before.
    pub cursor: u32,
    /// When its latest run began.
    pub run: u64,
    /// The latest run that read it, so that a repeated read adds no edge.
    pub read_in: u64,
    /// The latest walk that came by.
    pub visited: u64,
    pub is_running: bool,
    /// Something upstream may have changed.
    pub is_stale: bool,
    /// It has to run, whatever its sources say.
    pub is_forced: bool,
    /// Each effect and listener downstream has been hit, so marking can stop here.
    pub is_notified: bool,
    /// There may be a guard downstream.
    pub is_guarded: bool,
    /// A further change would tell nobody anything new.
    pub is_quiet: bool,
}

/// A dependency graph whose nodes each carry a `T`.
pub struct Graph<T> {
    pub(crate) nodes: Vec<Node<T>>,
    free: Vec<u32>,
    pub(crate) clock: u64,
    /// How many times anything has been marked, which tells a check whether its earlier findings still hold.
    pub(crate) marks: u64,
    /// The stack of the walks that run to their end at once, kept for its memory.
    pub(crate) stack: Vec<u32>,
}

impl<T> Default for Graph<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Memory runs out long before there are 2³² nodes or edges.
#[expect(clippy::cast_possible_truncation, reason = "see above")]
pub(crate) fn short(length: usize) -> u32 {
    length as u32
}

impl<T> Graph<T> {
    /// An empty graph.
    #[must_use]
    pub const fn new() -> Self {
        Self { nodes: Vec::new(), free: Vec::new(), clock: UNSEEN, marks: 0, stack: Vec::new() }
    }

    /// A new node. One that reads has to run first.
    pub fn add(&mut self, role: Role, payload: T) -> NodeId {
        self.allocate(role, Some(payload))
    }

    pub(crate) fn allocate(&mut self, role: Role, payload: Option<T>) -> NodeId {
        let must_run = matches!(role, Role::Derived | Role::Guard | Role::Effect);
        let mut node = Node {
            generation: NonZeroU32::MIN,
            role,
            payload,
            version: self.tick(),
            mutated_at: 0,
            sources: Vec::new(),
            readers: SmallVec::new(),
            cursor: 0,
            run: 0,
            read_in: 0,
            visited: 0,
            is_running: false,
            is_stale: must_run,
            is_forced: must_run,
            is_notified: false,
            is_guarded: role == Role::Guard,
            is_quiet: false,
        };
        let Some(index) = self.free.pop() else {
            self.nodes.push(node);
            return self.id(short(self.nodes.len() - 1));
        };
        node.generation = self.at(index).generation;
        *self.at_mut(index) = node;
        self.id(index)
    }

    /// Gives a node up. It stays for as long as it has readers, who still depend on whatever it read.
    pub fn release(&mut self, id: NodeId) -> Option<T> {
        let node = self.get_mut(id)?;
        let payload = node.payload.take();
        node.is_running = false;
        if node.readers.is_empty() {
            self.truncate(id.index, 0);
            self.recycle(id.index);
        } else if node.sources.iter().any(|edge| edge.seen == UNSEEN) {
            // The nodes of a cycle would keep each other for ever.
            node.is_forced = true;
            self.truncate(id.index, 0);
        }
        payload
    }

    /// What the node carries, until it is released.
    #[inline]
    #[must_use]
    pub fn payload(&self, id: NodeId) -> Option<&T> {
        self.get(id)?.payload.as_ref()
    }

    /// The same, to change.
    #[inline]
    pub fn payload_mut(&mut self, id: NodeId) -> Option<&mut T> {
        self.get_mut(id)?.payload.as_mut()
    }

    /// Whether the node has run, and nothing upstream has been marked since.
    #[inline]
    #[must_use]
    pub fn is_fresh(&self, id: NodeId) -> bool {
        self.get(id).is_some_and(|node| !node.is_stale && !node.is_running)
    }

    /// The version of the node's present value.
    #[inline]
    #[must_use]
    pub fn version(&self, id: NodeId) -> Version {
        self.get(id).map_or(UNSEEN, |node| node.version)
    }

    /// What the node read in its latest run, in order.
    pub fn sources(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        self.get(id).into_iter().flat_map(|node| &node.sources).map(|edge| self.id(edge.source))
    }

    /// The nodes that read this one, in no order.
    #[inline]
    #[must_use]
    pub fn readers(&self, id: NodeId) -> impl ExactSizeIterator<Item = NodeId> {
        self.get(id).map_or(&[][..], |node| &node.readers).iter().map(|back| self.id(back.reader))
    }

    /// How many nodes are in use.
    #[must_use]
    pub fn node_count(&self) -> usize {
        self.nodes.len() - self.free.len()
    }

    #[inline]
    pub(crate) fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    #[inline]
    pub(crate) fn id(&self, index: u32) -> NodeId {
        NodeId { index, generation: self.at(index).generation }
    }

    #[inline]
    pub(crate) fn get(&self, id: NodeId) -> Option<&Node<T>> {
        self.nodes.get(id.index as usize).filter(|node| node.generation == id.generation)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: NodeId) -> Option<&mut Node<T>> {
        self.nodes.get_mut(id.index as usize).filter(|node| node.generation == id.generation)
    }

    #[inline]
    pub(crate) fn at(&self, index: u32) -> &Node<T> {
        &self.nodes[index as usize]
    }

    #[inline]
    pub(crate) fn at_mut(&mut self, index: u32) -> &mut Node<T> {
        &mut self.nodes[index as usize]
    }

    /// Adds an edge after the reader's others.
    pub(crate) fn link(&mut self, reader: u32, source: u32, seen: Version) {
        let back = BackEdge { reader, slot: short(self.at(reader).sources.len()) };
        let edge = Edge { source, slot: short(self.at(source).readers.len()), seen };
        self.at_mut(source).readers.push(back);
        self.at_mut(reader).sources.push(edge);
        if self.at(reader).is_guarded && !self.at(source).is_guarded {
            self.guard_upstream(source);
        }
    }

    /// Drops the reader's edges from `length` on, and frees each released node that thereby loses its last reader.
    pub(crate) fn truncate(&mut self, reader: u32, length: usize) {
        let mut orphans = Vec::new();
        self.unlink(reader, length, &mut orphans);
        while let Some(orphan) = orphans.pop() {
            self.unlink(orphan, 0, &mut orphans);
            self.recycle(orphan);
        }
    }

    fn unlink(&mut self, reader: u32, length: usize, orphans: &mut Vec<u32>) {
        while self.at(reader).sources.len() > length {
            let Some(edge) = self.at_mut(reader).sources.pop() else { break };
            let source = self.at_mut(edge.source);
            let removed = source.readers.swap_remove(edge.slot as usize);
            debug_assert_eq!(removed.reader, reader, "the two halves of an edge point at each other");
            if let Some(&moved) = source.readers.get(edge.slot as usize) {
                self.at_mut(moved.reader).sources[moved.slot as usize].slot = edge.slot;
            } else if source.readers.is_empty() && source.payload.is_none() {
                orphans.push(edge.source);
            }
        }
    }

    fn recycle(&mut self, index: u32) {
        let node = self.at_mut(index);
        debug_assert!(node.sources.is_empty() && node.readers.is_empty(), "a free node has no edges");
        node.generation = node.generation.checked_add(1).unwrap_or(NonZeroU32::MIN);
        (node.sources, node.readers) = Default::default();
        self.free.push(index);
    }
}
