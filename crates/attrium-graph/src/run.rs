//! Recording what a run reads. Edges are reused while the reads come in the same order as last time.

use crate::node::{Node, UNSEEN, short};
use crate::{Graph, NodeId, Role};

impl<T> Graph<T> {
    /// Starts recording for the node. Returns when its previous run began, for [`Self::saw_mutation`].
    #[inline]
    pub fn begin_run(&mut self, id: NodeId) -> u64 {
        let now = self.tick();
        let Some(node) = self.get_mut(id) else { return 0 };
        (node.is_running, node.is_stale, node.is_forced, node.cursor) = (true, false, false, 0);
        // An effect is not hit in mid-run: `finish_run` says whether it has to run again.
        node.is_notified = node.role == Role::Effect;
        std::mem::replace(&mut node.run, now)
    }

    /// Makes the running `reader` depend on the present value of `source`.
    #[inline]
    pub fn read(&mut self, reader: NodeId, source: NodeId) {
        let Some(run) = self.get(reader).filter(|node| node.is_running).map(|node| node.run) else { return };
        let Some(read) = self.get_mut(source).filter(|node| node.read_in != run) else { return };
        (read.read_in, read.is_quiet) = (run, false);
        let (seen, is_stale) = (if read.is_running { UNSEEN } else { read.version }, read.is_stale);
        let node = self.at_mut(reader.index);
        node.is_stale |= is_stale;
        let cursor = node.cursor as usize;
        node.cursor += 1;
        match node.sources.get_mut(cursor) {
            Some(edge) if edge.source == source.index => edge.seen = seen,
            _ => self.insert_edge(reader.index, cursor, source.index, seen),
        }
    }

    /// The edge that was at `position` moves to the end, to be dropped when the run finishes.
    #[inline(never)]
    fn insert_edge(&mut self, reader: u32, position: usize, source: u32, seen: u64) {
        self.link(reader, source, seen);
        let last = self.at(reader).sources.len() - 1;
        self.at_mut(reader).sources.swap(position, last);
        for slot in [position, last] {
            let edge = self.at(reader).sources[slot];
            self.at_mut(edge.source).readers[edge.slot as usize].slot = short(slot);
        }
    }

    /// Lets the running `reader` take a change that it made to `source` as already seen.
    pub fn acknowledge(&mut self, reader: NodeId, source: NodeId) {
        let Some(node) = self.get_mut(source) else { return };
        node.is_quiet = false;
        let (version, readers) = (node.version, node.readers.clone());
        for back in readers.iter().filter(|back| back.reader == reader.index) {
            self.at_mut(back.reader).sources[back.slot as usize].seen = version;
        }
    }

    /// Whether the open run has read anything yet.
    #[must_use]
    pub fn has_read(&self, id: NodeId) -> bool {
        self.get(id).is_some_and(|node| node.cursor > 0)
    }

    /// For a run that was cut short: keeps the edges of the run before, so that a write to any of them runs it again.
    pub fn keep_unread(&mut self, id: NodeId) {
        let Some(node) = self.get_mut(id).filter(|node| node.is_running) else { return };
        let (cursor, was_notified) = (node.cursor as usize, node.is_notified);
        node.sources[cursor..].iter_mut().for_each(|edge| edge.seen = UNSEEN);
        node.cursor = short(node.sources.len());
        self.rearm(id);
        self.at_mut(id.index).is_notified = was_notified;
    }

    /// Lets the next write get through to every reader again, after notifications were lost. Open runs of effects end.
    pub fn rearm_all(&mut self) {
        for index in 0..short(self.nodes.len()) {
            let id = self.id(index);
            if self.at(index).role == Role::Effect && self.at(index).is_running {
                self.keep_unread(id);
                self.finish_run(id);
            }
            (self.at_mut(index).is_notified, self.at_mut(index).is_quiet) = (false, false);
        }
    }

    /// Whether the node is between [`Self::begin_run`] and [`Self::finish_run`].
    #[must_use]
    pub fn is_running(&self, id: NodeId) -> bool {
        self.get(id).is_some_and(|node| node.is_running)
    }

    /// Whether a source of the open run, or of the one before, has changed in place since `time`.
    #[must_use]
    pub fn saw_mutation(&self, id: NodeId, time: u64) -> bool {
        self.get(id).is_some_and(|node| node.sources.iter().any(|edge| self.at(edge.source).mutated_at > time))
    }

    /// Ends the run. `false` means that something it read has changed since, so it is stale already.
    #[inline]
    pub fn finish_run(&mut self, id: NodeId) -> bool {
        let Some(node) = self.get_mut(id).filter(|node| node.is_running) else { return true };
        node.is_running = false;
        let cursor = node.cursor as usize;
        if node.sources.len() > cursor {
            self.truncate(id.index, cursor);
        }
        let Node { is_stale, is_forced, role, .. } = *self.at(id.index);
        let is_fresh = !is_stale || (!is_forced && self.sources_hold(id.index));
        if is_fresh {
            let node = self.at_mut(id.index);
            (node.is_stale, node.is_notified) = (false, false);
        } else if role != Role::Effect {
            self.rearm(id);
        }
        is_fresh
    }

    /// A source that is gone by the end of the run was a temporary of it, so changes to that one do not count.
    fn sources_hold(&mut self, reader: u32) -> bool {
        (0..self.at(reader).sources.len()).all(|slot| {
            let edge = self.at(reader).sources[slot];
            let source = self.at(edge.source);
            if source.role == Role::Source && source.payload.is_none() {
                self.at_mut(reader).sources[slot].seen = source.version;
                return true;
            }
            edge.seen == UNSEEN || (!source.is_stale && source.version == edge.seen)
        })
    }

    /// Says that the node's run gave another value. Returns the version of the earlier one.
    #[inline]
    pub fn renew(&mut self, id: NodeId) -> u64 {
        let now = self.tick();
        self.get_mut(id).map_or(UNSEEN, |node| std::mem::replace(&mut node.version, now))
    }

    /// Says that the node again has the value that `version` stood for.
    pub fn set_version(&mut self, id: NodeId, version: u64) {
        if let Some(node) = self.get_mut(id) {
            (node.version, node.is_quiet) = (version, false);
        }
    }

    /// Says that the node's value is the same object as before, with other contents.
    pub fn note_mutation(&mut self, id: NodeId) {
        let now = self.tick();
        if let Some(node) = self.get_mut(id) {
            node.mutated_at = now;
        }
    }

    /// When [`Self::note_mutation`] was last called for the node.
    #[must_use]
    pub fn mutated_at(&self, id: NodeId) -> u64 {
        self.get(id).map_or(0, |node| node.mutated_at)
    }
}
