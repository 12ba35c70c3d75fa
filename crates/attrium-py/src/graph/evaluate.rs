//! Brings a computed value up to date, running as little as possible.

use std::sync::Arc;

use attrium_graph::{NodeId, Role};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::PyWeakrefReference;

use super::record::{self, Run};
use super::{equality, paths, saving};
use crate::ffi::model::Instance;
use crate::ffi::{Current, Nesting, class, fast_path, object};
use crate::schema::{Computed, PathTrie, Schema, Tracking};
use crate::state::{CONTEXTS, Cache, GRAPH, Payload, Resource, State, wait};
use crate::support::errors::{ReentryError, dotted};
use crate::support::functions::{is_used_up_by_reading, refuse_coroutine};

/// From this many runs inside each other, all the earlier sources of a value are updated before it runs. That may run
/// one which is no longer needed, but it keeps a chain of any length off the stack.
const EAGER_DEPTH: u32 = 32;

type Any<'py> = Bound<'py, PyAny>;

/// The cache's node and its value, if that is up to date. It follows the rules of a fast path.
#[inline(always)]
#[expect(clippy::inline_always, reason = "the hot path of a cached read")]
pub fn cached<'py>(state: &State, py: Python<'py>, computed: &Computed) -> Option<(NodeId, Any<'py>)> {
    state.peek(py, |state| {
        let (_, cache) = state.caches.get_index(state.cache_index(computed)?)?;
        GRAPH.peek(py, |graph| graph.is_fresh(cache.node).then_some(()))?;
        Some((cache.node, cache.value.as_ref()?.bind(py).clone()))
    })
}

/// The node of the object's cache for this value, which is made at first need.
#[inline]
pub fn cache_node(computed: &Bound<'_, Computed>, obj: &Any<'_>, state: &Bound<'_, State>) -> PyResult<NodeId> {
    let known = state.get().peek(obj.py(), |state| Some(state.caches[state.cache_index(computed.get())?].node));
    known.map_or_else(|| add_cache(computed, obj, state), Ok)
}

#[cold]
fn add_cache(computed: &Bound<'_, Computed>, obj: &Any<'_>, state: &Bound<'_, State>) -> PyResult<NodeId> {
    let (py, serial) = (obj.py(), computed.get().serial);
    let owner = class::has_weak_references(&obj.get_type()).then(|| PyWeakrefReference::new(obj)).transpose()?;
    let name = computed.get().name(py)?.clone().unbind();
    let payload = Payload::Cache {
        owner: owner.map(Bound::unbind),
        index: state.get().with(py, |state| state.caches.len()),
        name,
        is_manual: matches!(computed.get().tracking, Tracking::Paths(_)),
    };
    let new = || Cache {
        node: GRAPH.with(py, |graph| graph.add(Role::Derived, payload)),
        computed: computed.clone().unbind(),
        value: None,
        committed: None,
        saved_at: 0,
        running_in: None,
    };
    Ok(state.get().with(py, |state| state.caches.entry(serial).or_insert_with(new).node))
}

/// The result is kept, so each reader gets the same one.
#[inline]
fn require_reusable(result: Any<'_>) -> PyResult<Any<'_>> {
    if equality::is_atom(&result) { Ok(result) } else { refuse_if_used_up(result) }
}

#[inline(never)]
fn refuse_if_used_up(result: Any<'_>) -> PyResult<Any<'_>> {
    if is_used_up_by_reading(&result) {
        return Err(crate::support::errors::DefinitionError::new_err(format!(
            "a computed value is kept for all its readers, and a {} can be read only once: return a list or a tuple",
            crate::support::errors::class_name(&result)
        )));
    }
    refuse_coroutine("a computed value", result)
}

/// `obj.name`, for a computed value.
pub fn read_computed<'py>(computed: &Bound<'py, Computed>, obj: &Any<'py>) -> PyResult<Any<'py>> {
    let py = obj.py();
    let (state, current) = (State::ensure(obj)?, Current::get(py)?);
    let target = Target { computed, obj, state: &state, node: cache_node(computed, obj, &state)? };
    let result = target.value(current);
    // A reader depends on the value even if it raised, and so recovers with it.
    let (reader, has_failures) =
        record::with_evaluation(py, current, |it| (it.recording.reader, !it.failures.is_empty()));
    reader.inspect(|reader| GRAPH.with(py, |graph| graph.read(*reader, target.node)));
    if has_failures {
        forget_failures(py, current);
    }
    result
}

/// Updates what the node read, in order, until something turns out to have changed. Returns whether the node has to run.
pub fn needs_run(py: Python<'_>, current: Current, node: NodeId) -> PyResult<bool> {
    let is_eager = record::with_evaluation(py, current, |evaluation| evaluation.depth >= EAGER_DEPTH);
    let mut check = GRAPH.with(py, |graph| graph.check(node, is_eager));
    while let Some(next) = GRAPH.with(py, |graph| graph.next_to_run(&mut check)) {
        if next == node {
            return Ok(true);
        }
        // The reader meets an ordinary error when it gets to that source, and may catch it.
        if let Err(error) = run_source(py, current, next)
            && !error.is_instance_of::<PyException>(py)
        {
            return Err(error);
        }
    }
    Ok(false)
}

/// One whose object has died is left stale, which its readers take for a change.
fn run_source(py: Python<'_>, current: Current, node: NodeId) -> PyResult<()> {
    let parts = || {
        let (obj, index) = GRAPH.peek(py, |graph| match graph.payload(node)? {
            Payload::Cache { owner, index, .. } => Some((object::referent(owner.as_ref()?.bind(py))?, *index)),
            _ => None,
        })?;
        let state = State::of(&obj)?;
        let computed = state.get().peek(py, |state| {
            let (_, cache) = state.caches.get_index(index).filter(|(_, cache)| cache.node == node)?;
            Some(cache.computed.bind(py).clone())
        })?;
        Some((obj, state, computed))
    };
    let Some((obj, state, computed)) = parts() else { return Ok(()) };
    Target { computed: &computed, obj: &obj, state: &state, node }.run(current).map(drop)
}

/// Errors are not cached: they are kept only until the outermost read, or the round of observers, ends.
#[inline]
pub fn forget_failures(py: Python<'_>, current: Current) {
    let is_due = record::with_evaluation(py, current, |it| it.depth == 0 && !it.failures.is_empty());
    if is_due && CONTEXTS.with(py, current.context, |context| context.queue.is_none()) {
        drop_failures(py, current);
    }
}

pub fn drop_failures(py: Python<'_>, current: Current) {
    record::with_evaluation(py, current, |it| {
        (it.depth == 0 && !it.failures.is_empty()).then(|| std::mem::take(&mut it.failures))
    });
}

/// A failed run that read nothing, or was interrupted, says nothing about what the function depends on.
pub fn note_failure(py: Python<'_>, node: NodeId, error: &PyErr) {
    let is_interrupt = !error.is_instance_of::<PyException>(py);
    GRAPH.with(py, |graph| {
        if is_interrupt || !graph.has_read(node) {
            graph.keep_unread(node);
        }
    });
}

/// One computed value of one object.
struct Target<'a, 'py> {
    computed: &'a Bound<'py, Computed>,
    obj: &'a Any<'py>,
    state: &'a Bound<'py, State>,
    node: NodeId,
}

impl<'py> Target<'_, 'py> {
    #[inline]
    fn with_cache<R>(&self, action: impl FnOnce(&mut Cache) -> R) -> Option<R> {
        self.state.get().with(self.obj.py(), |state| {
            let index = state.cache_index(self.computed.get())?;
            Some(action(&mut state.caches[index]))
        })
    }

    fn value(&self, current: Current) -> PyResult<Any<'py>> {
        let py = self.obj.py();
        loop {
            if let Some((_, value)) = cached(self.state.get(), py, self.computed.get()) {
                return Ok(value);
            }
            if let Some(runner) = self.with_cache(|cache| cache.running_in).flatten() {
                match self.await_runner(current, runner)? {
                    Some(value) => return Ok(value),
                    None => continue,
                }
            }
            let must_run = if GRAPH.with(py, |graph| graph.is_fresh(self.node)) {
                let failure = record::with_evaluation(py, current, |it| {
                    it.failures.get(&self.node).filter(|_| it.depth > 0).map(|error| error.clone_ref(py))
                });
                failure.map_or(Ok(true), Err)?
            } else {
                // A state that the collector has cleared has no cache to fill.
                needs_run(py, current, self.node)? || self.with_cache(|_| ()).is_none()
            };
            if must_run && let Some(value) = self.run(current)? {
                return Ok(value);
            }
        }
    }

    /// `None` means that the cache is worth another look.
    #[cold]
    fn await_runner(&self, current: Current, runner: Current) -> PyResult<Option<Any<'py>>> {
        let (py, computed) = (self.obj.py(), self.computed.get());
        let name = dotted(self.obj, computed.name(py)?);
        if !runner.is_alive(py) {
            // Its thread has ended in mid-run, or a fork has left it behind.
            GRAPH.with(py, |graph| graph.finish_run(self.node));
            self.with_cache(|cache| {
                cache.running_in = None;
                cache.value.take()
            });
        } else if runner.stack == current.stack {
            return Err(ReentryError::new_err(format!("{name} depends on itself")));
        } else if runner.thread != current.thread {
            wait::wait_for(current, self.state, Resource::Cache(computed.serial), &|| format!("reading {name}"))?;
        } else if computed.is_constant() {
            return Err(ReentryError::new_err(format!("{name} is being computed by another greenlet")));
        } else {
            // Waiting would stop the greenlet that it waits for. The reads go to the caller, as a helper's would.
            let _nesting = Nesting::enter(py)?;
            return computed.method.bind(py).call1((self.obj,)).map(Some);
        }
        Ok(None)
    }

    /// Runs the method and keeps its result. `None` if another thread has got there first.
    fn run(&self, current: Current) -> PyResult<Option<Any<'py>>> {
        let py = self.obj.py();
        let _nesting = Nesting::enter(py)?;
        let claim = |cache: &mut Cache| cache.running_in.is_none().then(|| cache.running_in = Some(current)).is_some();
        if self.with_cache(claim) == Some(false) {
            return Ok(None);
        }
        let is_saved = saving::save_cache(current, self.state, self.computed.get().serial, self.node);
        let (was_fresh, previous_run) = GRAPH.with(py, |graph| (graph.is_fresh(self.node), graph.begin_run(self.node)));
        let mut is_cacheable = true;
        let result = self.call(current, &mut is_cacheable);
        match result {
            Ok(new) if is_cacheable && !was_fresh && self.keep_atom(current, &new, is_saved) => Ok(Some(new)),
            _ => self.finish(current, result, is_cacheable, (was_fresh, previous_run), is_saved).map(Some),
        }
    }

    /// The common end of a run: one number or string in the place of another. `false` means that nothing was done.
    #[inline]
    fn keep_atom(&self, current: Current, new: &Any<'py>, in_transaction: bool) -> bool {
        let py = new.py();
        let keep = |cache: &mut Cache| {
            let old = cache.value.as_mut().filter(|_| cache.committed.is_none())?;
            let is_same = equality::are_identical_atoms(old.bind(py), new)?;
            let old = std::mem::replace(old, new.clone().unbind()).into_bound(py);
            GRAPH.with(py, |graph| {
                let earlier = (!is_same).then(|| graph.renew(self.node));
                if let Some(earlier) = earlier.filter(|_| in_transaction) {
                    cache.committed = Some((old.unbind(), earlier));
                }
                graph.finish_run(self.node);
            });
            cache.running_in = None;
            Some(())
        };
        let has_no_failures = CONTEXTS.peek(py, current.stack, |it| it.evaluation.failures.is_empty()) == Some(true);
        fast_path::is_enabled() && has_no_failures && wait::is_quiet(py) && self.with_cache(keep).flatten().is_some()
    }

    /// Any other end of a run.
    #[inline(never)]
    fn finish(
        &self,
        current: Current,
        result: PyResult<Any<'py>>,
        is_cacheable: bool,
        (was_fresh, previous_run): (bool, u64),
        is_saved: bool,
    ) -> PyResult<Any<'py>> {
        let py = self.obj.py();
        let kept = result.as_ref().ok().filter(|_| is_cacheable);
        let outcome = record::untracked(py, || self.keep(kept, was_fresh, previous_run, is_saved));
        GRAPH.with(py, |graph| graph.finish_run(self.node));
        self.with_cache(|cache| cache.running_in = None);
        wait::wake(self.state);
        let failure =
            result.as_ref().err().filter(|_| !self.computed.get().is_constant()).map(|error| error.clone_ref(py));
        record::with_evaluation(py, current, |it| match failure {
            Some(error) => it.failures.insert(self.node, error),
            None if it.failures.is_empty() => None,
            None => it.failures.remove(&self.node),
        });
        outcome.and(result)
    }

    /// Calls the method, and leaves the node with an edge to each thing that the result depends on.
    #[inline]
    fn call(&self, current: Current, is_cacheable: &mut bool) -> PyResult<Any<'py>> {
        let (py, computed) = (self.obj.py(), self.computed.get());
        if let Tracking::Paths(trie) = &computed.tracking {
            return self.call_with_paths(current, trie, is_cacheable);
        }
        let result = Run::enter(py, current, Some(self.node)).and_then(|run| {
            let result = computed.method.bind(py).call1((self.obj,)).and_then(require_reusable);
            *is_cacheable = !run.has_read_store();
            result
        });
        if let Err(error) = &result {
            note_failure(py, self.node, error);
        }
        // The reads of a frozen class are not recorded, and its constructor may still write.
        let is_frozen = || {
            let schema = Instance::of(self.obj).and_then(Instance::class_data::<Schema>);
            schema.or_else(|| Schema::of(&self.obj.get_type()).ok()?).is_some_and(|it| it.get().keywords.frozen)
        };
        if matches!(computed.tracking, Tracking::ReadsAndOwnFields) || is_frozen() {
            // Last, so that a check gets to the computed values that were read, and a chain needs no recursion.
            let any = self.state.get().any_node(py);
            GRAPH.with(py, |graph| graph.read(self.node, any));
        }
        result
    }

    #[inline(never)]
    fn call_with_paths(&self, current: Current, trie: &Arc<PathTrie>, is_cacheable: &mut bool) -> PyResult<Any<'py>> {
        let (py, computed) = (self.obj.py(), self.computed.get());
        let run = Run::enter(py, current, None)?;
        let call = || computed.method.bind(py).call1((self.obj,)).and_then(require_reusable);
        let result = paths::depend_on(self.node, self.obj, computed, trie, call);
        *is_cacheable = !run.has_read_store() || computed.is_constant();
        result
    }

    /// Stores the result, with a new version unless its readers could not tell it from the last one.
    fn keep(&self, new: Option<&Any<'py>>, was_fresh: bool, previous_run: u64, in_transaction: bool) -> PyResult<()> {
        let (py, node) = (self.obj.py(), self.node);
        let swap = |cache: &mut Cache| {
            let committed = cache.committed.as_ref().map(|(value, version)| (value.bind(py).clone(), *version));
            (std::mem::replace(&mut cache.value, new.map(|new| new.clone().unbind())), committed)
        };
        let (old, committed) = self.with_cache(swap).unwrap_or_default();
        // A retry that fails again, or asks a store again, is not a change.
        if was_fresh && new.is_none() {
            return Ok(());
        }
        let old = old.map(|old| old.into_bound(py));
        let in_place = new.is_some_and(|new| !equality::is_atom(new))
            && GRAPH.with(py, |graph| graph.saw_mutation(node, previous_run));
        let is_same =
            |other: &Any<'py>, in_place| new.map_or(Ok(false), |new| equality::is_same_result(other, new, in_place));
        let verdict = old.as_ref().map_or(Ok(false), |old| is_same(old, in_place));
        if matches!(verdict, Ok(true)) {
            return Ok(());
        }
        let earlier = GRAPH.with(py, |graph| {
            if in_place {
                graph.note_mutation(node);
            }
            if was_fresh {
                graph.mark_silently(node);
            }
            graph.renew(node)
        });
        match (committed, old) {
            (Some((value, version)), _) if is_same(&value, true)? => {
                GRAPH.with(py, |graph| graph.set_version(node, version));
            }
            (None, Some(old)) if in_transaction => {
                drop(self.with_cache(|cache| cache.committed.replace((old.unbind(), earlier))));
            }
            _ => {}
        }
        verdict.map(drop)
    }
}
