//! Keeps what computed values and deep invariants were before they ran in a transaction, for its rollback.

use attrium_graph::{Hits, NodeId};
use pyo3::prelude::*;

use super::propagate;
use crate::ffi::Current;
use crate::state::{CONTEXTS, Cache, GRAPH, Notifications, SavedCache, SavedRun, State, node};
use crate::support::clock::tick;

#[inline]
fn innermost_start(py: Python<'_>, current: Current) -> Option<u64> {
    CONTEXTS.peek(py, current.context, |context| Some(context.transactions.last()?.id.began_at))?
}

fn save(py: Python<'_>, current: Current, node: NodeId, cache: Option<SavedCache>) {
    let saved = SavedRun { at: tick(), node, saved: GRAPH.with(py, |graph| graph.save(node)), cache };
    CONTEXTS.with(py, current.context, |context| context.saved.push(saved));
}

/// One that has read nothing has never run, or can never go stale.
fn has_sources(py: Python<'_>, node: NodeId) -> bool {
    GRAPH.with(py, |graph| graph.sources(node).next().is_some())
}

/// For a computed value that is about to run. Returns whether an open transaction now has a copy of it.
#[inline]
pub fn save_cache(current: Current, state: &Bound<'_, State>, computed: u64, node: NodeId) -> bool {
    innermost_start(state.py(), current).is_some_and(|start| save_cache_since(start, current, state, computed, node))
}

#[inline(never)]
fn save_cache_since(start: u64, current: Current, state: &Bound<'_, State>, computed: u64, node: NodeId) -> bool {
    let py = state.py();
    if !has_sources(py, node) {
        return false;
    }
    let cache = state.get().with(py, |data| {
        let cache = data.caches.get_mut(&computed).filter(|cache| cache.saved_at < start)?;
        let value = cache.value.as_ref().map(|value| value.clone_ref(py));
        let earlier = std::mem::replace(&mut cache.saved_at, tick());
        Some(SavedCache { state: state.clone().unbind(), computed, value, earlier })
    });
    if cache.is_some() {
        save(py, current, node, cache);
    }
    true
}

pub fn save_invariant(py: Python<'_>, current: Current, node: NodeId) {
    if innermost_start(py, current).is_some() && has_sources(py, node) {
        save(py, current, node, None);
    }
}

fn with_cache<R>(py: Python<'_>, saved: &SavedCache, action: impl FnOnce(&mut Cache) -> R) -> Option<R> {
    saved.state.get().with(py, |state| state.caches.get_mut(&saved.computed).map(action))
}

/// After the writes of a transaction have been undone. What they left fresh did not depend on them, and stays.
pub fn restore_saved(py: Python<'_>, holder: Current, since: u64, out: &mut Notifications) {
    let newer = CONTEXTS.with(py, holder.context, |context| {
        context.saved.split_off(context.saved.partition_point(|saved| saved.at < since))
    });
    let mut hits = Hits::new();
    // Released last, since releasing a value can run code.
    let mut replaced = Vec::new();
    for run in newer.iter().rev() {
        // A run that raised may not have got to the undone write, nor to what an invariant guards through it.
        let has_failed =
            |saved: &SavedCache| saved.value.is_some() && with_cache(py, saved, |it| it.value.is_none()) == Some(true);
        let has_failed = run.cache.as_ref().is_some_and(has_failed);
        let is_restored = GRAPH.with(py, |graph| {
            let is_restored = (has_failed || !graph.is_fresh(run.node)) && graph.restore(run.saved, &mut hits);
            graph.release(run.saved);
            is_restored
        });
        let Some(saved) = &run.cache else { continue };
        replaced.push(with_cache(py, saved, |cache| {
            cache.saved_at = saved.earlier;
            let value = saved.value.as_ref().map(|value| value.clone_ref(py));
            (cache.committed.take(), if is_restored { std::mem::replace(&mut cache.value, value) } else { value })
        }));
    }
    propagate::notify_readers(py, &hits, out);
}

/// After a transaction has ended well. The ones that are still open keep the copies that they lack.
pub fn discard_saved(py: Python<'_>, holder: Current, since: u64) {
    let start = innermost_start(py, holder);
    let needless: Vec<_> = CONTEXTS.with(py, holder.context, |context| {
        let first = start.map_or(0, |_| context.saved.partition_point(|saved| saved.at < since));
        let is_needless =
            |run: &mut SavedRun| start.is_none_or(|start| run.cache.as_ref().is_none_or(|it| it.earlier > start));
        context.saved.extract_if(first.., is_needless).collect()
    });
    node::release_all(py, needless.iter().map(|run| run.saved));
    for saved in needless.iter().filter_map(|run| run.cache.as_ref()).filter(|_| start.is_none()) {
        with_cache(py, saved, |cache| cache.committed.take());
    }
}
