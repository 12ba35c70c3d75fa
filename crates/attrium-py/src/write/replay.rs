//! Reverses the changes of a history's step, by ordinary writes.

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::container_writer::ContainerWriter;
use super::pipeline::{self, Request};
use crate::containers::key_order;
use crate::ffi::object;
use crate::state::{ModelRef, Reversal};
use crate::{graph, store};

/// Newest first, inside a transaction. `opposite` gets what would reverse these writes in turn.
pub fn reverse_all(py: Python<'_>, step: &[Reversal], opposite: &mut Vec<Reversal>) -> PyResult<()> {
    let mut disordered = IndexMap::new();
    for reversal in step.iter().rev() {
        match reversal {
            Reversal::Value { obj, name, old } => opposite.extend(put_back(obj.bind(py), name.bind(py), old.as_ref())?),
            Reversal::Edit(edit) => {
                let (container, inverse) = (edit.get().container.bind(py), edit.get().inverse(py));
                if inverse.disturbs_order() {
                    disordered.insert(object::address(container), container);
                }
                opposite.extend(ContainerWriter::open(container)?.replay(inverse)?.map(Reversal::Edit));
            }
        }
    }
    let mut retry = crate::support::retry::Retry::persistent();
    disordered.into_values().try_for_each(|dict| key_order::restore(dict, &mut retry)).and_then(|()| retry.finish())
}

/// The value is not converted or copied again, so the same containers come back.
fn put_back<'py>(
    obj: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    old: Option<&Py<PyAny>>,
) -> PyResult<Option<Reversal>> {
    let (py, model) = (obj.py(), ModelRef::require(obj, "History")?);
    let Some(info) = model.schema().find(name) else { return Ok(None) };
    let (field, binding) = (info.field.get(), info.field.get().binding()?);
    let old = old.map(|old| field.open(old.bind(py).clone()));
    // It may have been changed while it was out of the field, or the class may have changed.
    if let Some(old) = old.as_ref().filter(|old| !(field.options().weak && old.is_none())) {
        binding.check_in_place(old).map_err(|failure| binding.error_for(failure, py, Some(obj), ""))?;
    }
    let present = store::read_if_present(&model, info)?;
    pipeline::write(&model, info, Request::Put(old))?;
    graph::reversal_of(obj, name, present).map(Some)
}
