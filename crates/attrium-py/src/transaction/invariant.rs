//! Runs the methods that check an object as a whole, and finds the deep ones that depend on a field.

use attrium_graph::{NodeId, Role};
use indexmap::IndexSet;
use pyo3::exceptions::{PyAttributeError, PyException};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyString, PyTuple, PyWeakrefReference};
use smallvec::SmallVec;

use super::journal::{Action, JournalEntry};
use super::locking::{self, Lockable};
use super::open::{Extent, Transaction};
use crate::ffi::{Current, Nesting, attached};
use crate::graph::{self, Run};
use crate::state::{GRAPH, ModelRef, Payload, State, Written, node};
use crate::store::Reader;
use crate::support::errors::{ValidationError, dotted, is_refusal, printable};
use crate::support::functions::verdict;
use crate::support::missing::or_missing;

const MOST_RERUNS: u32 = 8;

/// How an object came to be, which decides what happens once its fields are in place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// Its records are created.
    New,
    /// From a pickle or a copy. Objects in a cycle with it may still be empty.
    Loaded,
    /// Bound to a record that exists.
    Attached,
}

/// For an object that has just been filled.
#[inline]
pub fn check_new(model: &ModelRef<'_>, origin: Origin) -> PyResult<()> {
    if !model.schema().reactions.has_invariants() {
        return Ok(());
    }
    stop_guarding(model);
    check(Current::get(model.py())?, model, Written::Several, origin)
}

#[inline]
pub fn check_at_commit(holder: Current, model: &ModelRef<'_>, written: Written) -> PyResult<()> {
    check(holder, model, written, Origin::New)
}

#[inline]
fn check(current: Current, model: &ModelRef<'_>, written: Written, origin: Origin) -> PyResult<()> {
    let (py, reactions) = (model.py(), &model.schema().reactions);
    for name in reactions.invariants.iter().filter(|_| written != Written::Nothing) {
        graph::untracked(py, || run(model, name.bind(py), written, origin))?;
    }
    reactions.deep_invariants.iter().try_for_each(|name| check_deep(current, model, name.bind(py), written, origin))
}

/// Lets the deep invariants find out what they read, on an object that is taken as valid without being checked.
pub fn start_guarding(model: &ModelRef<'_>) -> PyResult<()> {
    let py = model.py();
    stop_guarding(model);
    for name in &model.schema().reactions.deep_invariants {
        match check_deep(Current::get(py)?, model, name.bind(py), Written::Nothing, Origin::Loaded) {
            Err(error) if !error.is_instance_of::<PyException>(py) => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// For an object that has been refused, or whose class has changed.
pub fn stop_guarding(model: &ModelRef<'_>) {
    let py = model.py();
    let nodes = model.state().map(|state| state.get().with(py, |state| std::mem::take(&mut state.deep_invariants)));
    node::release_all(py, nodes.into_iter().flatten().map(|(_, node)| node));
}

/// Runs a deep invariant if anything that it read has changed, or any field of its own object.
fn check_deep<'py>(
    current: Current,
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
    written: Written,
    origin: Origin,
) -> PyResult<()> {
    let (py, state) = (model.py(), State::ensure(model.obj())?);
    let known = state.get().peek(py, |state| Some(state.deep_invariants.iter().find(|(own, _)| own.is(name))?.1));
    let node = if let Some(node) = known {
        node
    } else {
        let owner = PyWeakrefReference::new(model.obj())?.unbind();
        let node = GRAPH.with(py, |graph| graph.add(Role::Guard, Payload::Invariant { owner }));
        state.get().with(py, |state| state.deep_invariants.push((name.clone().unbind(), node)));
        node
    };
    let run_tracked = || {
        graph::save_invariant(py, current, node);
        // A new object is not locked, so another thread can change what its invariant has just read.
        for _ in 0..MOST_RERUNS {
            GRAPH.with(py, |graph| graph.begin_run(node));
            let outcome = Run::enter(py, current, Some(node)).and_then(|_run| run(model, name, written, origin));
            let any = state.get().any_node(py);
            let is_fresh = GRAPH.with(py, |graph| {
                graph.read(node, any);
                // A run that was cut short has not got to all that it guards.
                if outcome.is_err() {
                    graph.keep_unread(node);
                }
                graph.finish_run(node)
            });
            if is_fresh || outcome.is_err() {
                return outcome;
            }
        }
        Ok(())
    };
    let outcome = if GRAPH.with(py, |graph| graph.is_running(node)) {
        graph::untracked(py, || run(model, name, written, origin))
    } else {
        graph::needs_run(py, current, node).and_then(|needs_run| if needs_run { run_tracked() } else { Ok(()) })
    };
    graph::forget_failures(py, current);
    outcome
}

#[inline]
fn run<'py>(model: &ModelRef<'py>, name: &Bound<'py, PyString>, written: Written, origin: Origin) -> PyResult<()> {
    let _nesting = Nesting::enter(model.py())?;
    interpret(model, name, model.obj().call_method0(name), written, origin)
}

/// The same under the rules of a fast path.
#[inline]
pub fn run_briefly<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>, written: Written) -> PyResult<()> {
    match obj.call_method0(name) {
        Ok(answer) if answer.is(PyBool::new(obj.py(), true)) || answer.is_none() => Ok(()),
        answer => attached(obj.py(), |_| {
            interpret(&ModelRef::require(obj, "an invariant")?, name, answer, written, Origin::New)
        }),
    }
}

#[inline]
fn interpret<'py>(
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
    answer: PyResult<Bound<'py, PyAny>>,
    written: Written,
    origin: Origin,
) -> PyResult<()> {
    let py = model.py();
    let cause = match answer {
        Ok(answer) if answer.is_none() || answer.is(PyBool::new(py, true)) => return Ok(()),
        Ok(answer) if verdict(&dotted(model.obj(), name), answer.clone())? => return Ok(()),
        Ok(_) => None,
        // It runs again when the field is set. The read is recorded here, since that of a frozen class was not.
        Err(error) if let Some((obj, field)) = graph::unset_field_of(py, &error) => {
            return graph::record_field(&obj, &field);
        }
        // While a cycle loads, the objects that this one refers to may still be empty.
        Err(error) if origin == Origin::Loaded && error.is_instance_of::<PyAttributeError>(py) => return Ok(()),
        Err(error) if is_refusal(py, &error) => Some(error),
        Err(error) => return Err(error),
    };
    Err(refusal(model, name, written, cause).unwrap_or_else(|error| error))
}

#[cold]
fn refusal<'py>(
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
    written: Written,
    cause: Option<PyErr>,
) -> PyResult<PyErr> {
    let (py, obj) = (model.py(), model.obj());
    let reason = cause.as_ref().map_or_else(String::new, |cause| format!(": {}", printable(cause.value(py))));
    let message = format!("{} does not hold{reason}", dotted(obj, name));
    let field = model.schema().fields.iter().find(|info| written == Written::One(info.name.as_ptr().addr()));
    let shown = field.filter(|info| info.field.get().options().repr);
    let value = or_missing(py, shown.map(|info| model.peek(info)).transpose()?.flatten())?;
    let details = (message, obj.get_type(), field.map(|info| &info.name), PyTuple::empty(py), value, name);
    let error = PyErr::from_value(py.get_type::<ValidationError>().call1(details)?);
    if cause.is_some() {
        error.set_cause(py, cause);
    }
    Ok(error)
}

#[inline]
fn guards_of(state: &Bound<'_, State>, name: &Bound<'_, PyString>) -> SmallVec<[NodeId; 2]> {
    let py = state.py();
    let mut guards = SmallVec::new();
    for node in state.get().with(py, |state| state.written_nodes(name)).into_iter().flatten() {
        GRAPH.with(py, |graph| graph.may_be_guarded(node).then(|| guards.extend(graph.guards(node))));
    }
    guards
}

/// The other objects that have a deep invariant which depends on the field, or on its stored value through `readers`.
#[inline]
pub fn guarding_objects<'py>(
    state: &Bound<'py, State>,
    name: &Bound<'py, PyString>,
    readers: &[Reader<'py>],
) -> PyResult<Vec<Lockable<'py>>> {
    let (mut objects, mut guards) = (Vec::new(), guards_of(state, name));
    readers.iter().for_each(|(state, name)| guards.extend(guards_of(state, name)));
    for owner in guards.into_iter().filter_map(|guard| node::owner_of(state.py(), guard)) {
        if let Some(theirs) = State::of(&owner).filter(|theirs| !theirs.is(state)) {
            objects.push((ModelRef::require(&owner, "an invariant")?, theirs));
        }
    }
    Ok(objects)
}

pub fn guards_of_entries(py: Python<'_>, entries: &[JournalEntry]) -> IndexSet<NodeId> {
    let guards = |entry: &JournalEntry| match &entry.action {
        Action::Field { name, .. } => guards_of(entry.state.bind(py), name.bind(py)),
        _ => SmallVec::new(),
    };
    entries.iter().flat_map(guards).collect()
}

/// A rollback cannot be refused, so it can break a deep invariant that first read the undone values from outside the
/// transaction. This says so in a note on the error that caused the rollback.
pub fn note_broken(py: Python<'_>, guards: &IndexSet<NodeId>, error: &PyErr) -> PyResult<()> {
    for guard in guards {
        let check = || {
            let current = Current::get(py).ok()?;
            let model = ModelRef::of(&node::owner_of(py, *guard)?).ok()?.filter(|model| !locking::is_locked(model))?;
            let state = model.state()?;
            let name = state.get().peek(py, |state| {
                Some(state.deep_invariants.iter().find(|(_, node)| node == guard)?.0.bind(py).clone())
            })?;
            // Locked, or another thread's commit would find the invariant in mid-run.
            let lock = Transaction::start(py, current, Extent::Named);
            lock.add_member(&model, &state);
            let outcome = check_deep(current, &model, &name, Written::Nothing, Origin::New);
            lock.release(py, Ok(())).and_then(|rest| graph::dispatch(py, rest)).and(outcome).err()
        };
        match check() {
            Some(interrupt) if !interrupt.is_instance_of::<PyException>(py) => return Err(interrupt),
            Some(broken) => drop(error.add_note(py, format!("after the rollback, {}", printable(broken.value(py))))),
            None => {}
        }
    }
    Ok(())
}
