//! The walk upstream from a read, which finds the stale nodes that really have to run.

use smallvec::SmallVec;

use crate::{Graph, NodeId};

/// A walk that pauses at each node that has to run, since running it is the caller's business.
pub struct Check {
    frames: SmallVec<[Frame; 4]>,
    walk: u64,
    is_eager: bool,
}

struct Frame {
    node: NodeId,
    /// The next source to look at.
    slot: usize,
    must_run: bool,
    /// The graph's count of marks when the walk got here.
    marks: u64,
}

enum Finding {
    Descend(NodeId),
    MustRun,
    Unchanged,
}

impl<T> Graph<T> {
    /// Starts a check of the node.
    ///
    /// It stops at a node's first changed source, since the run may no longer read the later ones. An eager check goes
    /// on to bring those up to date too, so that the run need not recurse into them.
    #[inline]
    pub fn check(&mut self, id: NodeId, is_eager: bool) -> Check {
        let mut check = Check { frames: SmallVec::new(), walk: self.tick(), is_eager };
        self.enter(&mut check, id);
        check
    }

    #[inline]
    fn enter(&mut self, check: &mut Check, id: NodeId) {
        let marks = self.marks;
        if let Some(node) = self.get_mut(id) {
            node.visited = check.walk;
            check.frames.push(Frame { node: id, slot: 0, must_run: false, marks });
        }
    }

    /// The next node to run, sources first and the checked node last. One that is not run counts as changed.
    pub fn next_to_run(&mut self, check: &mut Check) -> Option<NodeId> {
        while let Some(frame) = check.frames.last_mut() {
            let id = frame.node;
            // A run may have brought it up to date, or freed it.
            if !self.get(id).is_some_and(|node| node.is_stale && !node.is_running) {
                check.frames.pop();
                continue;
            }
            match self.examine(frame, check.walk, check.is_eager) {
                // One whose first source has changed needs no frame.
                Finding::Descend(source) if !check.is_eager && self.is_due(source) => {
                    self.at_mut(source.index).visited = check.walk;
                    return Some(source);
                }
                Finding::Descend(source) => self.enter(check, source),
                Finding::MustRun => return check.frames.pop().map(|frame| frame.node),
                Finding::Unchanged => {
                    let node = self.at_mut(id.index);
                    (node.is_stale, node.is_notified) = (false, false);
                    check.frames.pop();
                }
            }
        }
        None
    }

    /// Whether the first thing that the node read has changed, so that it has to run whatever the others say.
    #[inline]
    fn is_due(&self, id: NodeId) -> bool {
        self.at(id.index).sources.first().is_some_and(|edge| {
            let source = self.at(edge.source);
            !source.is_stale && source.version != edge.seen
        })
    }

    #[inline]
    fn examine(&self, frame: &mut Frame, walk: u64, is_eager: bool) -> Finding {
        let node = self.at(frame.node.index);
        let differs = |edge: &crate::node::Edge| {
            let source = self.at(edge.source);
            source.is_stale || source.is_running || source.version != edge.seen
        };
        frame.must_run |= node.is_forced;
        while let Some(edge) = node.sources.get(frame.slot).filter(|_| is_eager || !frame.must_run) {
            let source = self.at(edge.source);
            if source.is_stale && !source.is_running && source.visited != walk {
                return Finding::Descend(self.id(edge.source));
            }
            frame.must_run |= differs(edge);
            frame.slot += 1;
        }
        // A run on the way may have written to a source that had passed already.
        if frame.must_run || (frame.marks != self.marks && node.sources.iter().any(differs)) {
            Finding::MustRun
        } else {
            Finding::Unchanged
        }
    }
}
