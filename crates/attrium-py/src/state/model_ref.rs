//! An object with declared fields, whether it is a model or a managed instance.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::housing;
use super::object_state::State;
use crate::ffi::model::{Instance, Phase};
use crate::ffi::proxy::Proxy;
use crate::ffi::{Nesting, object, stack};
use crate::schema::{FieldInfo, Schema, Storage, managed_schema};
use crate::support::dicts;
use crate::support::errors::{brief, class_name};

/// A strong reference to an object with fields, with its schema. It hides where the values are kept.
#[derive(Clone)]
pub struct ModelRef<'py> {
    home: Home<'py>,
    schema: Bound<'py, Schema>,
}

#[derive(Clone)]
enum Home<'py> {
    Slots(Instance<'py>),
    Managed(Bound<'py, PyAny>, Option<Bound<'py, PyDict>>),
}

impl<'py> ModelRef<'py> {
    #[inline]
    pub fn of(obj: &Bound<'py, PyAny>) -> PyResult<Option<Self>> {
        // Each function that PyO3 exposes and that runs a user's code passes here, or counts a `Nesting`.
        stack::require_room(obj.py())?;
        if let Some(instance) = Instance::of(obj) {
            return Ok(instance.class_data().map(|schema| Self { home: Home::Slots(instance.clone()), schema }));
        }
        let Some(schema) = managed_schema(&obj.get_type())? else { return Ok(None) };
        Ok(Some(Self { home: Home::Managed(obj.clone(), object::instance_dict(obj)?), schema }))
    }

    /// `user` is the function that needs one, for the error.
    #[inline]
    pub fn require(obj: &Bound<'py, PyAny>, user: &str) -> PyResult<Self> {
        Self::of(obj)?.ok_or_else(|| {
            let given = if obj.is_instance_of::<pyo3::types::PyType>() { brief(obj) } else { class_name(obj) };
            PyTypeError::new_err(format!("{user} needs an instance of a Model or of a @managed class, got {given}"))
        })
    }

    /// As [`Self::require`], but a proxy stands for its target.
    #[inline]
    pub fn behind(obj: &Bound<'py, PyAny>, user: &str) -> PyResult<Self> {
        if Proxy::of(obj).is_none() || Self::of(obj)?.is_some() {
            return Self::require(obj, user);
        }
        let _nesting = Nesting::enter(obj.py())?;
        Self::behind(&obj.getattr(crate::ffi::intern!(obj.py(), "__wrapped__"))?, user)
    }

    #[inline]
    pub fn py(&self) -> Python<'py> {
        self.schema.py()
    }

    #[inline]
    pub fn obj(&self) -> &Bound<'py, PyAny> {
        match &self.home {
            Home::Slots(instance) => instance.object(),
            Home::Managed(obj, _) => obj,
        }
    }

    #[inline]
    pub fn schema(&self) -> &Schema {
        self.schema.get()
    }

    pub fn is_model(&self) -> bool {
        matches!(self.home, Home::Slots(_))
    }

    #[inline]
    pub fn state(&self) -> Option<Bound<'py, State>> {
        match &self.home {
            Home::Slots(instance) => instance.state(),
            Home::Managed(obj, Some(dict)) => State::in_dict(obj, dict),
            Home::Managed(obj, None) => State::of(obj),
        }
    }

    #[inline]
    pub fn phase(&self) -> Phase {
        match &self.home {
            Home::Slots(instance) => instance.phase(),
            Home::Managed(..) => self.managed_phase(),
        }
    }

    pub fn set_phase(&self, phase: Phase) -> PyResult<()> {
        match &self.home {
            Home::Slots(instance) => instance.set_phase(phase),
            Home::Managed(..) => self.set_managed_phase(phase)?,
        }
        Ok(())
    }

    /// What the object itself holds: a weak reference for a weak field, an unsent value for a stored one.
    #[inline]
    pub fn held(&self, info: &FieldInfo) -> PyResult<Option<Bound<'py, PyAny>>> {
        match (info.storage, &self.home) {
            (Storage::Slot(offset), Home::Slots(instance)) => Ok(instance.get(offset)),
            (Storage::Dict, Home::Managed(_, Some(dict))) => dict.get_item(&info.name),
            (Storage::Member, _) if let Some(slot) = &info.member => {
                Ok(housing::slot_value(self.obj(), slot.bind(self.py())))
            }
            (Storage::Store, _) => {
                Ok(self.state().and_then(|state| Some(state.get().unsent(info.name.bind(self.py()))?.1)))
            }
            _ => Ok(None),
        }
    }

    /// Replaces what [`Self::held`] gives, and returns the old one.
    #[inline]
    pub fn swap(&self, info: &FieldInfo, value: Option<Bound<'py, PyAny>>) -> PyResult<Option<Bound<'py, PyAny>>> {
        match (info.storage, &self.home) {
            (Storage::Slot(offset), Home::Slots(instance)) => Ok(instance.swap(offset, value)),
            (Storage::Dict, Home::Managed(_, Some(dict))) => dicts::swap(dict, info.name.bind(self.py()), value),
            (Storage::Member, _) if let Some(slot) = &info.member => {
                Ok(housing::swap_slot(self.obj(), slot.bind(self.py()), value))
            }
            (Storage::Store, _) => Ok(State::ensure(self.obj())?.get().swap_unsent(info.name.bind(self.py()), value)),
            _ => Err(PyTypeError::new_err(format!("{} has no storage for {}", class_name(self.obj()), info.name))),
        }
    }

    /// The field's value, without asking a store.
    #[inline]
    pub fn peek(&self, info: &FieldInfo) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.held(info)?.map(|held| info.field.get().open(held)))
    }
}
