//! The walk downstream from a write. It runs nothing.

use smallvec::SmallVec;

use crate::{Graph, NodeId, Role, Version};

/// An effect or listener that marking reached, and the source that it came through.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Hit {
    /// The effect or listener.
    pub reader: NodeId,
    /// What it reads directly.
    pub source: NodeId,
}

/// What one write reached.
pub type Hits = SmallVec<[Hit; 4]>;

impl<T> Graph<T> {
    /// Gives a source a new version and marks what is downstream. Returns the earlier version.
    #[inline]
    pub fn change(&mut self, id: NodeId, hits: &mut Hits) -> Version {
        let earlier = self.renew(id);
        let known = hits.len();
        self.mark_readers(id, hits);
        let is_heard =
            hits[known..].iter().any(|hit| hit.source == id && self.at(hit.reader.index).role == Role::Listener);
        if let Some(node) = self.get_mut(id) {
            node.is_quiet = !is_heard && !node.is_guarded;
        }
        earlier
    }

    /// Whether a write may skip [`Self::change`], because nobody has read the source since the last one.
    #[inline]
    #[must_use]
    pub fn is_quiet(&self, id: NodeId) -> bool {
        self.get(id).is_none_or(|node| node.is_quiet || node.readers.is_empty())
    }

    /// Makes a node run at its next check, and marks what is downstream.
    pub fn force(&mut self, id: NodeId, hits: &mut Hits) {
        if let Some(node) = self.get_mut(id) {
            (node.is_forced, node.is_stale) = (true, true);
            self.mark_readers(id, hits);
        }
    }

    /// Marks everything downstream as stale, and collects the effects and listeners that have yet to hear of it.
    #[inline]
    pub fn mark_readers(&mut self, id: NodeId, hits: &mut Hits) {
        if self.get(id).is_none_or(|node| node.readers.is_empty()) {
            return;
        }
        self.marks += 1;
        let mut next = Some(id.index);
        while let Some(source) = next {
            for slot in 0..self.at(source).readers.len() {
                let index = self.at(source).readers[slot].reader;
                let reader = self.at_mut(index);
                let is_hit = match reader.role {
                    Role::Listener => true,
                    Role::Saved(_) => false,
                    role => {
                        reader.is_stale = true;
                        let is_new = !std::mem::replace(&mut reader.is_notified, true);
                        if is_new && role == Role::Derived {
                            self.stack.push(index);
                        }
                        is_new && role == Role::Effect
                    }
                };
                if is_hit {
                    hits.push(Hit { reader: self.id(index), source: self.id(source) });
                }
            }
            next = self.stack.pop();
        }
    }

    /// Marks everything downstream as stale and hits nobody. The next write still gets through to them.
    pub fn mark_silently(&mut self, id: NodeId) {
        let walk = self.tick();
        self.marks += 1;
        let mut next = self.get(id).map(|_| id.index);
        while let Some(source) = next {
            for slot in 0..self.at(source).readers.len() {
                let index = self.at(source).readers[slot].reader;
                let reader = self.at_mut(index);
                if !matches!(reader.role, Role::Listener | Role::Saved(_)) && reader.visited != walk {
                    (reader.is_stale, reader.visited) = (true, walk);
                    self.stack.push(index);
                }
            }
            next = self.stack.pop();
        }
    }

    /// Lets the next write reach a node again, when the hit that it had is dropped unanswered.
    pub fn rearm(&mut self, id: NodeId) {
        let walk = self.tick();
        let mut next = self.get(id).map(|_| id.index);
        while let Some(reader) = next {
            self.at_mut(reader).is_notified = false;
            for slot in 0..self.at(reader).sources.len() {
                let index = self.at(reader).sources[slot].source;
                let source = self.at_mut(index);
                source.is_quiet = false;
                if source.is_stale && std::mem::replace(&mut source.visited, walk) != walk {
                    self.stack.push(index);
                }
            }
            next = self.stack.pop();
        }
    }
}
