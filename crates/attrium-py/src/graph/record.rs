//! Records what a tracked function reads.

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::container::{Checked, Owner, Ownership};
use crate::ffi::model::Instance;
use crate::ffi::recording::{OpenRun, Recorder, is_recording};
use crate::ffi::{Current, object};
use crate::schema::{Field, FieldInfo, Storage};
use crate::state::{CONTEXTS, Evaluation, GRAPH, ModelRef, Recording, State};
use crate::support::clock::tick;

/// A computed value, an effect or an invariant in mid-run, or a stretch whose reads belong to none of them.
pub struct Run<'py> {
    py: Python<'py>,
    current: Current,
    outer: Recording,
    store_reads: u64,
    _open: Option<OpenRun>,
}

impl<'py> Run<'py> {
    /// Reads go to `reader` until the value is dropped.
    #[inline]
    pub fn enter(py: Python<'py>, current: Current, reader: Option<NodeId>) -> PyResult<Self> {
        let open = reader.map(|_| OpenRun::new(py)).transpose()?;
        let (outer, store_reads) = with_evaluation(py, current, |evaluation| {
            evaluation.depth += 1;
            (std::mem::replace(&mut evaluation.recording, Recording { reader, run: tick() }), evaluation.store_reads)
        });
        Ok(Self { py, current, outer, store_reads, _open: open })
    }

    /// Whether a store has been asked since it began.
    #[inline]
    pub fn has_read_store(&self) -> bool {
        let now = CONTEXTS.peek(self.py, self.current.stack, |context| context.evaluation.store_reads);
        now != Some(self.store_reads)
    }
}

impl Drop for Run<'_> {
    #[inline]
    fn drop(&mut self) {
        with_evaluation(self.py, self.current, |evaluation| {
            evaluation.depth = evaluation.depth.saturating_sub(1);
            evaluation.recording = self.outer;
        });
    }
}

#[inline]
pub fn with_evaluation<R>(py: Python<'_>, current: Current, action: impl FnOnce(&mut Evaluation) -> R) -> R {
    CONTEXTS.with(py, current.stack, |context| action(&mut context.evaluation))
}

/// Runs code that a tracked function causes but does not ask for, such as observers and invariants.
#[inline]
pub fn untracked<R>(py: Python<'_>, body: impl FnOnce() -> PyResult<R>) -> PyResult<R> {
    let _run = is_recording().then(|| Run::enter(py, Current::get(py)?, None)).transpose()?;
    body()
}

/// The same for a rollback, which must not fail.
pub fn untracked_in(py: Python<'_>, current: Current, body: impl FnOnce()) {
    let _run = (is_recording() && Current::if_known(py) == Some(current)).then(|| Run::enter(py, current, None));
    body();
}

/// For a fast path. `false` means that the read has to be recorded the general way.
#[inline(never)]
pub fn try_record_node(py: Python<'_>, node: NodeId) -> bool {
    let known = |current: Current| CONTEXTS.peek(py, current.stack, |context| context.evaluation.recording.reader);
    let Some(reader) = Current::if_known(py).and_then(known) else { return false };
    reader.inspect(|reader| GRAPH.with(py, |graph| graph.read(*reader, node)));
    true
}

#[inline]
pub fn current_reader(py: Python<'_>) -> PyResult<Option<NodeId>> {
    if !is_recording() {
        return Ok(None);
    }
    Ok(with_evaluation(py, Current::get(py)?, |evaluation| evaluation.recording.reader))
}

#[inline]
pub fn record_node(py: Python<'_>, node: NodeId) -> PyResult<()> {
    current_reader(py)?.inspect(|reader| GRAPH.with(py, |graph| graph.read(*reader, node)));
    Ok(())
}

/// `name` is the interned name of a field of `obj`.
#[inline]
pub fn record_field(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) -> PyResult<()> {
    if let Some(reader) = current_reader(obj.py())? {
        let node = State::ensure(obj)?.get().field_node(name);
        GRAPH.with(obj.py(), |graph| graph.read(reader, node));
    }
    Ok(())
}

/// A checked container that is reached through a field of type `Any` tells only its own field of changes.
#[inline]
pub fn record_container(value: &Bound<'_, PyAny>) -> PyResult<()> {
    let Some(container) = Checked::of(value).filter(|it| is_recording() && it.ownership() == Ownership::Owned) else {
        return Ok(());
    };
    let Some(Owner { field, owner: Some(owner) }) = container.owned_by() else { return Ok(()) };
    match object::referent(owner) {
        Some(owner) if ModelRef::of(&owner)?.is_some() => {
            record_field(&owner, field.cast_exact::<Field>()?.get().binding()?.name.bind(value.py()))
        }
        _ => Ok(()),
    }
}

/// For reads that do not pass the field's descriptor. What a frozen object holds itself never changes.
#[inline]
pub fn record_read(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<()> {
    let is_fixed =
        || model.schema().keywords.frozen && info.storage != Storage::Store && !info.field.get().options().weak;
    if !is_recording() || is_fixed() { Ok(()) } else { record_field(model.obj(), info.name.bind(model.py())) }
}

pub fn note_store_read(py: Python<'_>) -> PyResult<()> {
    with_evaluation(py, Current::get(py)?, |evaluation| evaluation.store_reads += 1);
    Ok(())
}

/// What the descriptors of model classes report to while they are switched on.
pub struct SlotReads;

impl Recorder for SlotReads {
    /// Not inlined, so that a read with no tracked run open saves no registers for it.
    #[inline(never)]
    fn try_record<'py>(obj: &Instance<'py>, name: &Bound<'py, PyString>, value: &Bound<'py, PyAny>) -> bool {
        let (py, Some(state), None) = (name.py(), obj.borrow_state::<State>(), Checked::of(value)) else {
            return false;
        };
        let node = state.get().peek(py, |state| state.field_nodes.get(object::address(name)));
        node.is_some_and(|node| try_record_node(py, node))
    }

    #[inline]
    fn record<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<()> {
        record_field(obj, name)
    }

    #[inline]
    fn record_value(value: &Bound<'_, PyAny>) -> PyResult<()> {
        record_container(value)
    }
}
