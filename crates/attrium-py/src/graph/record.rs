//! Records what a tracked function reads.

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::container::{Checked, Owner, Ownership};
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
    _open: Option<OpenRun>,
}

impl<'py> Run<'py> {
    /// Reads go to `reader` until the value is dropped.
    #[inline]
    pub fn enter(py: Python<'py>, current: Current, reader: Option<NodeId>) -> PyResult<Self> {
        let open = reader.map(|_| OpenRun::new(py)).transpose()?;
        let outer = with_evaluation(py, current, |evaluation| {
            evaluation.depth += 1;
            std::mem::replace(&mut evaluation.recording, Recording { reader, run: tick() })
        });
        Ok(Self { py, current, outer, _open: open })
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
    let Some(current) = Current::if_known(py) else { return false };
    let reader = with_evaluation(py, current, |evaluation| evaluation.recording.reader);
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
    #[inline]
    fn record<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<()> {
        record_field(obj, name)
    }

    #[inline]
    fn record_value(value: &Bound<'_, PyAny>) -> PyResult<()> {
        record_container(value)
    }
}
