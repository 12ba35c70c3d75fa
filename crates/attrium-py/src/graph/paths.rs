//! Gives a `depends_on` value the edges that its paths name, as if it had read them.

use std::sync::Arc;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use rustc_hash::FxHashSet;

use super::evaluate;
use super::search::{self, Found};
use crate::ffi::object;
use crate::schema::{Computed, Member, PathTrie, Tracking, Wildcard};
use crate::state::{GRAPH, ModelRef, State};

/// Runs `call` as the open run of `reader`.
///
/// The fields come first, so that a write during the call makes the result stale. The computed values come afterwards,
/// when the call has brought those that it uses up to date.
pub fn depend_on<'py>(
    reader: NodeId,
    obj: &Bound<'py, PyAny>,
    own: &Computed,
    trie: &Arc<PathTrie>,
    call: impl FnOnce() -> PyResult<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, Some(model)) = (obj.py(), ModelRef::of(obj)?) else { return call() };
    let mut walk = Walk { reader, work: Vec::new(), seen: FxHashSet::default(), computed: Vec::new() };
    // No path can name what `super()` gives, so an override depends on the values that it overrides.
    for base in model.schema().reactions.overridden.iter().take_while(|base| base.get().serial != own.serial) {
        if base.get().name(py)?.is(own.name(py)?) {
            walk.computed.push((model.clone(), Postponed::One(base.bind(py).clone(), None)));
        }
    }
    walk.follow(trie, vec![(model, 0)])?;
    let result = call();
    while let Some((model, member)) = walk.computed.pop() {
        walk.depend_on_computed(&model, &member)?;
    }
    result
}

struct Walk<'py> {
    reader: NodeId,
    work: Vec<(Arc<PathTrie>, Vec<Found<'py>>)>,
    /// The addresses of each trie and object that have been paired, where there is more to follow.
    seen: FxHashSet<(usize, u64)>,
    /// Put off until after the call.
    computed: Vec<(ModelRef<'py>, Postponed<'py>)>,
}

enum Postponed<'py> {
    /// With the rest of the path.
    One(Bound<'py, Computed>, Option<Arc<PathTrie>>),
    /// `*` covers the object's other computed values too.
    All,
}

impl<'py> Walk<'py> {
    fn read(&self, py: Python<'_>, source: NodeId) {
        GRAPH.with(py, |graph| graph.read(self.reader, source));
    }

    fn follow(&mut self, trie: &Arc<PathTrie>, models: Vec<Found<'py>>) -> PyResult<()> {
        self.work.push((trie.clone(), models));
        while let Some((trie, models)) = self.work.pop() {
            let goes_on = trie.wildcard == Wildcard::Tree || trie.steps.iter().any(|step| step.next.is_some());
            for (model, _) in models {
                let state = State::ensure(model.obj())?;
                if !goes_on || self.seen.insert((Arc::as_ptr(&trie).addr(), state.get().serial)) {
                    self.visit(&trie, &model, state.get())?;
                }
            }
        }
        Ok(())
    }

    fn visit(&mut self, trie: &PathTrie, model: &ModelRef<'py>, state: &State) -> PyResult<()> {
        let py = model.py();
        if trie.wildcard != Wildcard::None {
            self.read(py, state.any_node(py));
            self.computed.push((model.clone(), Postponed::All));
        }
        for step in &trie.steps {
            match Member::of(model.schema(), step.name.bind(py)) {
                Some(Member::Field(info)) => self.read(py, state.field_node(info.name.bind(py))),
                Some(Member::Computed(it)) => {
                    self.computed.push((model.clone(), Postponed::One(it, step.next.clone())));
                }
                Some(Member::Delegate(it)) => {
                    self.work.extend(step.through(&it).map(|trie| (trie, vec![(model.clone(), 0)])));
                }
                Some(Member::Constant) | None => {}
            }
        }
        for info in trie.fields_to_follow(py, model.schema()) {
            for next in trie.onward(py, info) {
                self.work.push((
                    next.clone(),
                    search::models_in(model.peek(info)?.as_ref(), Some((model.obj(), info)), next)?,
                ));
            }
        }
        Ok(())
    }

    fn depend_on_computed(&mut self, model: &ModelRef<'py>, member: &Postponed<'py>) -> PyResult<()> {
        let (py, state) = (model.py(), State::ensure(model.obj())?);
        let is_fresh = |node| GRAPH.with(py, |graph| graph.is_fresh(node));
        let Postponed::One(computed, next) = member else {
            let nodes: Vec<_> = state.get().with(py, |state| state.caches.values().map(|cache| cache.node).collect());
            nodes.into_iter().filter(|node| is_fresh(*node)).for_each(|node| self.read(py, node));
            return Ok(());
        };
        let node = evaluate::cache_node(computed, model.obj(), &state)?;
        if is_fresh(node) {
            self.read(py, node);
            let value = evaluate::cached(state.get(), py, computed.get()).map(|(_, value)| value);
            return next
                .as_ref()
                .map_or(Ok(()), |next| self.follow(next, search::models_in(value.as_ref(), None, next)?));
        }
        // The call had no use for it. It is not run for that, and what it declares stands in for it.
        match &computed.get().tracking {
            Tracking::Paths(trie) if self.seen.insert((object::address(computed), state.get().serial)) => {
                self.follow(trie, vec![(model.clone(), 0)])
            }
            Tracking::Paths(_) => Ok(()),
            Tracking::Reads | Tracking::ReadsAndOwnFields => {
                self.read(py, state.get().any_node(py));
                Ok(())
            }
        }
    }
}
