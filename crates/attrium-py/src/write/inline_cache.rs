//! Writes through a field's descriptor that need nothing but the plan's fast check.

use std::sync::atomic::Ordering::Relaxed;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::ffi::fast_path::{self, Route};
use crate::ffi::{class, object};
use crate::graph;
use crate::schema::{Binding, Field, FieldInfo, InlineCache, Storage, WritePlan};
use crate::state::{ModelRef, State, is_capturing};

impl InlineCache {
    /// After a write that went the general way.
    pub fn learn(&self, field: &Bound<'_, Field>, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, binding) = (obj.py(), field.get().binding()?);
        let Some(version) = class::version_of(obj) else { return Ok(()) };
        let (is_allowed, known) = match &ModelRef::of(obj)? {
            Some(model) => {
                let info = model.schema().find(binding.name.bind(py));
                let info =
                    info.filter(|info| info.field.is(field) && info.storage == Storage::Dict && !model.is_model());
                let known = if model.schema().is_phased { &self.phased } else { &self.managed };
                (info.and_then(FieldInfo::plan_if_any).is_some_and(WritePlan::assigns), known)
            }
            None => (binding.compiled(py)?.standalone_plan.assigns(), &self.standalone),
        };
        if is_allowed {
            known.store(version, Relaxed);
        }
        Ok(())
    }

    #[inline]
    pub fn write<'py>(
        &self,
        binding: &Binding,
        obj: &Bound<'py, PyAny>,
        value: &Bound<'py, PyAny>,
    ) -> Option<PyResult<()>> {
        let version = class::version_of(obj)?;
        let is_phased = version == self.phased.load(Relaxed);
        let is_managed = is_phased || version == self.managed.load(Relaxed);
        // A class can only take away from the standalone plan, so where its own allows the write the two checks agree.
        if !(is_managed || version == self.standalone.load(Relaxed))
            || !binding.compiled_if_any()?.standalone_plan.assign.accepts(value)
            || value.is_exact_instance_of::<Field>()
        {
            return None;
        }
        let (name, dict) = (binding.name.bind(obj.py()), object::instance_dict(obj).ok()??);
        if is_managed && (is_capturing() || (!State::is_surely_idle(obj) && is_heard(obj, &dict, name))) {
            return None;
        }
        if is_phased && !dict.contains(name).ok()? {
            return None;
        }
        fast_path::note_taken(Route::InlineCache);
        Some(dict.set_item(name, value))
    }
}

#[inline(never)]
fn is_heard<'py>(obj: &Bound<'py, PyAny>, dict: &Bound<'py, PyDict>, name: &Bound<'py, PyString>) -> bool {
    State::in_dict(obj, dict).is_some_and(|state| !graph::is_unheard(state.get(), name))
}
