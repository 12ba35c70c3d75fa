//! Whether a field may be written at all.

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::ffi::model::Phase;
use crate::schema::{FieldInfo, Storage};
use crate::state::ModelRef;
use crate::support::errors::{ReadOnlyError, ReentryError, dotted, unset};
use crate::{graph, store};

#[inline]
pub fn require_writable(model: &ModelRef<'_>, info: &FieldInfo, is_deletion: bool) -> PyResult<()> {
    let phase = model.phase();
    if phase == Phase::Checking || (info.readonly && phase != Phase::Building) {
        require_first_write(model, info)?;
    }
    if is_deletion { require_deletable(model, info) } else { Ok(()) }
}

fn require_first_write(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<()> {
    let (py, phase) = (model.py(), model.phase());
    let is_allowed = phase == Phase::Fresh || (info.field.get().options().set_once && !model.schema().keywords.frozen);
    if phase == Phase::Checking || !is_allowed || graph::untracked(py, || store::read_field(model, info))?.is_some() {
        return Err(not_writable(model.obj(), info.name.bind(py), Some(model)));
    }
    Ok(())
}

fn require_deletable(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<()> {
    let name = info.name.bind(model.py());
    let why_not = match info.storage {
        Storage::Store => "it lives in a store; remove() deletes the whole record",
        _ if !info.field.get().options().deletable => "it is declared deletable=False",
        _ => return model.held(info)?.map(drop).ok_or_else(|| unset(model.obj(), name)),
    };
    Err(ReadOnlyError::new_err(format!("{} cannot be deleted: {why_not}", dotted(model.obj(), name))))
}

pub fn refuse_if_frozen(model: &ModelRef<'_>, name: &Bound<'_, PyString>) -> PyResult<()> {
    if model.schema().keywords.frozen && model.phase() == Phase::Built {
        return Err(ReadOnlyError::new_err(format!(
            "{} cannot be changed: the object is frozen",
            dotted(model.obj(), name)
        )));
    }
    Ok(())
}

/// Why a read-only field, or any field of an object whose invariants are running, refuses a change.
#[cold]
pub fn not_writable(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>, model: Option<&ModelRef<'_>>) -> PyErr {
    let name = dotted(obj, name);
    match model {
        Some(model) if model.phase() == Phase::Checking => {
            ReentryError::new_err(format!("{name} cannot be written by an invariant"))
        }
        Some(model) if model.schema().keywords.frozen => {
            ReadOnlyError::new_err(format!("{name} cannot be changed: the object is frozen"))
        }
        _ => ReadOnlyError::new_err(format!("{name} is read-only")),
    }
}
