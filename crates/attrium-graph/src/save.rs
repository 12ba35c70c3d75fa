//! Keeping a node's edges and version, so that a rollback can put them back.

use crate::{Graph, Hits, NodeId, Role};

impl<T> Graph<T> {
    /// A copy of the node's edges and version. Pass it to [`Self::restore`] or [`Self::release`].
    pub fn save(&mut self, id: NodeId) -> NodeId {
        let saved = self.allocate(Role::Saved(id), None);
        if self.get(id).is_some() {
            self.at_mut(saved.index).is_guarded = self.at(id.index).is_guarded;
            self.copy(id.index, saved.index);
        }
        saved
    }

    /// Puts back what was saved, as stale: the versions on its edges tell the next check whether it still holds.
    ///
    /// `false` means that the node is gone or running, and was left alone.
    pub fn restore(&mut self, saved: NodeId, hits: &mut Hits) -> bool {
        let original = match self.get(saved).map(|node| node.role) {
            Some(Role::Saved(id)) if self.get(id).is_some_and(|it| !it.is_running && it.payload.is_some()) => Some(id),
            _ => None,
        };
        if let Some(id) = original {
            self.truncate(id.index, 0);
            self.copy(saved.index, id.index);
            self.at_mut(id.index).is_stale = true;
            self.mark_readers(id, hits);
        }
        self.release(saved);
        original.is_some()
    }

    fn copy(&mut self, from: u32, to: u32) {
        let length = self.at(from).sources.len();
        self.at_mut(to).sources.reserve(length);
        for slot in 0..length {
            let edge = self.at(from).sources[slot];
            self.link(to, edge.source, edge.seen);
        }
        let from = self.at(from);
        let kept = (from.version, from.run, from.is_forced);
        let to = self.at_mut(to);
        (to.version, to.run, to.is_forced) = kept;
    }
}
