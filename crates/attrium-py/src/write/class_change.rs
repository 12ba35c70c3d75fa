//! `obj.__class__ = other`.

use pyo3::exceptions::{PyAttributeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use super::construct;
use super::permission::refuse_if_frozen;
use crate::ffi::proxy;
use crate::schema::{Schema, ValueSource};
use crate::state::{ModelRef, Notifications};
use crate::support::errors::class_name;
use crate::{graph, transaction};

/// The values must satisfy the other class too.
#[cold]
pub fn change_class<'py>(
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
    class: &Bound<'py, PyAny>,
) -> PyResult<()> {
    let obj = model.obj();
    refuse_if_frozen(model, name)?;
    let places =
        |schema: &Schema| schema.fields.iter().map(|info| (info.name.as_ptr(), info.storage)).collect::<Vec<_>>();
    let has_same_fields = |other: &Schema| {
        other.fields.len() == model.schema().fields.len()
            && places(other).iter().all(|it| places(model.schema()).contains(it))
    };
    match class.cast::<PyType>().ok().map(Schema::of).transpose()?.flatten() {
        Some(other) if !other.get().keywords.mixin && has_same_fields(other.get()) => other.get().ready(obj.py())?,
        _ => {
            return Err(PyTypeError::new_err(format!(
                "__class__ must be a model class with the same fields as {}",
                class_name(obj)
            )));
        }
    }
    if transaction::is_in_transaction(model)? {
        return Err(PyAttributeError::new_err("__class__ cannot be assigned inside a batch"));
    }
    if model.state().is_some_and(|state| graph::is_in_history(state.get(), obj.py())) {
        return Err(PyAttributeError::new_err(
            "__class__ cannot be assigned while a History records the object: it could not be undone",
        ));
    }
    let former = obj.get_type();
    // Through `object`'s descriptor, since a model's own would lead back here.
    proxy::change_class(obj, class.cast()?)?;
    let changed = ModelRef::require(obj, "__class__")?;
    transaction::stop_guarding(&changed);
    if let Err(error) = revalidate(&changed) {
        proxy::change_class(obj, &former)?;
        return graph::drop_caches(obj, |_| true).and_then(|()| transaction::start_guarding(model)).and(Err(error));
    }
    let mut notifications = Notifications::new();
    graph::relink_object(&changed, &mut notifications)?;
    graph::dispatch(obj.py(), notifications).and_then(|()| graph::start_handlers(&changed))
}

/// Checks a built object's values against the class that it has now, and ties its containers to it.
fn revalidate(model: &ModelRef<'_>) -> PyResult<()> {
    graph::drop_caches(model.obj(), |_| true)?;
    transaction::in_batch(std::slice::from_ref(model), || {
        for info in &model.schema().fields {
            if let Some(value) = model.peek(info)? {
                construct::put(model, info, &value, ValueSource::Loaded)?;
            }
        }
        Ok(())
    })
}
