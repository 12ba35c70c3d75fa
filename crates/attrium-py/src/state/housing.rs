//! Where an object that is not a model keeps its [`State`]: in its `__dict__` or, without one, in its first field's slot.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyWeakrefReference};

use super::object_state::State;
use crate::ffi::{class, intern, object};
use crate::schema::{WEAK_REFERENCES, managed_schema};
use crate::support::dicts::{self, dict_of};
use crate::support::errors::{DefinitionError, class_name};

impl State {
    pub fn dict_key(py: Python<'_>) -> &Bound<'_, PyString> {
        intern!(py, "__attrium__")
    }

    #[inline]
    pub fn in_dict<'py>(obj: &Bound<'py, PyAny>, dict: &Bound<'py, PyDict>) -> Option<Bound<'py, Self>> {
        Self::belonging_to(obj, dict.get_item(Self::dict_key(obj.py())).ok()??)
    }

    #[inline]
    fn belonging_to<'py>(obj: &Bound<'py, PyAny>, held: Bound<'py, PyAny>) -> Option<Bound<'py, Self>> {
        held.cast_into_exact::<Self>().ok().filter(|state| state.get().owner == object::address(obj))
    }

    pub(super) fn housed_in<'py>(obj: &Bound<'py, PyAny>) -> Option<Bound<'py, Self>> {
        match object::instance_dict(obj).ok()? {
            Some(dict) => Self::in_dict(obj, &dict),
            None => Self::belonging_to(obj, object::slot_value(obj, &first_slot(obj)?)?),
        }
    }

    pub(super) fn move_in<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<()> {
        let py = obj.py();
        let Some(slot) = first_slot(obj).filter(|_| !class::has_instance_dict(&obj.get_type())) else {
            return dict_of(obj)?.set_item(Self::dict_key(py), this);
        };
        let displaced = object::swap_slot(obj, &slot, Some(this.clone().into_any())).map(Bound::unbind);
        this.get().with(py, |state| state.displaced = displaced);
        Ok(())
    }

    /// Takes the state off an object that is not a model, if it holds nothing and only the object and `self` hold it.
    pub fn discard_if_blank(this: &Bound<'_, Self>, obj: &Bound<'_, PyAny>) {
        let py = obj.py();
        if this.get().owner == 0 || object::reference_count(this) != 2 || !this.get().with(py, |it| it.is_blank()) {
            return;
        }
        if let Ok(Some(dict)) = object::instance_dict(obj) {
            if Self::in_dict(obj, &dict).is_some_and(|own| own.is(this)) {
                drop(dicts::discard(&dict, Self::dict_key(py)));
            }
        } else if let Some(slot) =
            first_slot(obj).filter(|it| object::slot_value(obj, it).is_some_and(|it| it.is(this)))
        {
            let displaced = this.get().with(py, |state| state.displaced.take());
            object::swap_slot(obj, &slot, displaced.map(|value| value.into_bound(py)));
        }
    }
}

fn first_slot<'py>(obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
    let schema = managed_schema(&obj.get_type()).ok()??;
    schema.get().fields.iter().find_map(|info| Some(info.member.as_ref()?.bind(obj.py()).clone()))
}

/// The field's value in a slot that the state may have moved into.
pub(super) fn slot_value<'py>(obj: &Bound<'py, PyAny>, slot: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
    let held = object::slot_value(obj, slot)?;
    let Some(state) = State::belonging_to(obj, held.clone()) else { return Some(held) };
    state.get().with(obj.py(), |state| Some(state.displaced.as_ref()?.bind(obj.py()).clone()))
}

pub(super) fn swap_slot<'py>(
    obj: &Bound<'py, PyAny>,
    slot: &Bound<'py, PyAny>,
    value: Option<Bound<'py, PyAny>>,
) -> Option<Bound<'py, PyAny>> {
    let Some(state) = object::slot_value(obj, slot).and_then(|held| State::belonging_to(obj, held)) else {
        return object::swap_slot(obj, slot, value);
    };
    let old = state.get().with(obj.py(), |state| std::mem::replace(&mut state.displaced, value.map(Bound::unbind)));
    old.map(|old| old.into_bound(obj.py()))
}

pub fn weak_reference<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyWeakrefReference>> {
    if class::has_weak_references(&obj.get_type()) { PyWeakrefReference::new(obj) } else { Err(unwatchable(obj)) }
}

/// A container tells its owner of a change through a weak reference. Without one, watching or undoing would miss it.
pub(super) fn require_watchable(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let class = obj.get_type();
    if !class::has_weak_references(&class)
        && let Some(schema) = managed_schema(&class)?
    {
        for info in schema.get().fields.iter().filter(|info| !info.readonly) {
            if info.field.get().binding()?.compiled(obj.py())?.validator.get().makes_containers {
                return Err(unwatchable(obj));
            }
        }
    }
    Ok(())
}

#[cold]
fn unwatchable(obj: &Bound<'_, PyAny>) -> PyErr {
    DefinitionError::new_err(format!(
        "to follow changes to {} objects, attrium needs {WEAK_REFERENCES}",
        class_name(obj)
    ))
}
