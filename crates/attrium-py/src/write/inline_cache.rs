//! Writes through a field's descriptor that need nothing but the fast_check.

use std::sync::atomic::Ordering::Relaxed;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::{direct, standalone};
use crate::ffi::{class, object};
use crate::schema::{Binding, Field, InlineCache, StorageOption};
use crate::state::{ModelRef, State};

impl InlineCache {
    /// After a write that went the full way.
    pub fn learn(&self, field: &Bound<'_, Field>, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, binding) = (obj.py(), field.get().binding()?);
        let Some(version) = class::version_of(obj) else { return Ok(()) };
        match ModelRef::of(obj)? {
            Some(model) => {
                let info = model.schema().find(binding.name.bind(py)).filter(|info| info.field.is(field));
                if !model.is_model() && info.is_some_and(|info| info.write_check.get().is_some()) {
                    self.managed.store(version, Relaxed);
                }
            }
            None if binding.options.only_has_validator()
                && !matches!(binding.options.storage, StorageOption::Store(_))
                && !standalone::is_locked(field.get())
                && !binding.compiled(py)?.validator.get().makes_containers =>
            {
                self.standalone.store(version, Relaxed);
            }
            None => {}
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
        let is_managed = version == self.managed.load(Relaxed);
        if !(is_managed || version == self.standalone.load(Relaxed))
            || !binding.compiled_if_any()?.validator.get().surely_accepts(value)
            || value.is_exact_instance_of::<Field>()
        {
            return None;
        }
        let (name, dict) = (binding.name.bind(obj.py()), object::instance_dict(obj).ok()??);
        if is_managed && !State::is_surely_idle(obj) && is_heard(obj, &dict, name) {
            return None;
        }
        Some(dict.set_item(name, value))
    }
}

#[inline(never)]
fn is_heard<'py>(obj: &Bound<'py, PyAny>, dict: &Bound<'py, PyDict>, name: &Bound<'py, PyString>) -> bool {
    State::in_dict(obj, dict)
        .is_some_and(|state| !state.get().is_idle(obj.py()) && !direct::is_unheard(obj, &state, name))
}
