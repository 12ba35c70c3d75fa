//! The general write. Each fast path does a part of this, where the field's plan says that the rest has nothing to do.

use pyo3::prelude::*;

use super::permission;
use crate::ffi::container::Checked;
use crate::ffi::object;
use crate::graph::{self, Mutation, weak};
use crate::schema::{Field, FieldInfo, Storage, ValueSource};
use crate::state::ModelRef;
use crate::store;
use crate::support::errors::ReentryError;
use crate::transaction::WriteScope;

/// What is to happen to a field.
pub enum Request<'a, 'py> {
    /// `obj.name = value`, or `del obj.name`.
    Assign(Option<&'a Bound<'py, PyAny>>),
    /// A value that has been validated already, as in a constructor or an undo.
    Put(Option<Bound<'py, PyAny>>),
    /// A change in place, whose items have been validated. The function makes it, and returns it unless nothing changed.
    Mutate(&'a mut dyn FnMut(&WriteScope<'py>) -> PyResult<Option<Mutation>>),
}

/// Every change to a field, in the documented order. A failure before the last step leaves every value as it was.
pub fn write<'py>(model: &ModelRef<'py>, info: &FieldInfo, request: Request<'_, 'py>) -> PyResult<()> {
    let request = match request {
        Request::Assign(value) => {
            // 1. May it be written?
            permission::require_writable(model, info, value.is_none())?;
            // `obj.items += more` ends by assigning the container that it has just changed.
            if value.is_some_and(|value| Checked::of(value).is_some())
                && model.held(info)?.zip(value).is_some_and(|(a, b)| a.is(b))
            {
                return Ok(());
            }
            // 2. The converter, the type and the constraints, then `check`.
            Request::Put(value.map(|value| validate(model, info, value)).transpose()?)
        }
        other => other,
    };
    model.pin_phase(matches!(request, Request::Put(None)))?;
    // 3. Wait for any other thread's batch, and join or begin a transaction if the write may have to be undone.
    let mut scope = WriteScope::open(model, info)?;
    let tentative_steps = || {
        // 4. Store the value.
        let mutation = match request {
            Request::Mutate(mutate) => mutate(&scope)?,
            Request::Put(new) => put(model, info, &scope, new)?,
            Request::Assign(_) => None,
        };
        // 5. Mark what depends on it as stale.
        mutation.map_or(Ok(()), |mutation| scope.record(model, info, mutation))?;
        // 6. Invariants.
        scope.check_invariants()?;
        // 7. The store.
        scope.send_to_stores()
    };
    let outcome = tentative_steps();
    let notifications = scope.close(outcome)?;
    // 8. Observers and effects.
    graph::dispatch(model.py(), notifications)
}

#[inline]
fn validate<'py>(model: &ModelRef<'py>, info: &FieldInfo, value: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let class = object::class_address(model.obj());
    let validated = Field::validate(info.field.bind(model.py()), Some(model.obj()), value, ValueSource::Given)?;
    if class != object::class_address(model.obj()) {
        return Err(ReentryError::new_err(format!("__class__ changed while {} was being checked", info.name)));
    }
    Ok(validated)
}

#[inline]
fn put<'py>(
    model: &ModelRef<'py>,
    info: &FieldInfo,
    scope: &WriteScope<'py>,
    new: Option<Bound<'py, PyAny>>,
) -> PyResult<Option<Mutation>> {
    let (py, field) = (model.py(), info.field.get());
    let needs_stored = info.storage == Storage::Store
        && model.state().is_some_and(|state| graph::has_listener(state.get(), info.name.bind(py)));
    let stored = if needs_stored { graph::untracked(py, || store::read_if_present(model, info))? } else { None };
    let held = model.swap(info, new.as_ref().map(|new| weak::wrap(field, model.obj(), new)).transpose()?)?;
    let old = held.clone().map(|held| field.open(held)).or(stored);
    info.hand_over(py, old.as_ref(), new.as_ref());
    let unbind = |value: Option<Bound<'py, PyAny>>| value.map(Bound::unbind);
    // Making a weak reference can run the collector, and with it a first reader.
    let is_recorded = scope.is_recorded() || field.options().weak;
    Ok(is_recorded.then(|| Mutation::Value { held: unbind(held), old: unbind(old), new: unbind(new) }))
}
