//! Runs the methods that judge an object as a whole.

use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyString, PyTuple};

use crate::ffi::Nesting;
use crate::schema::Storage;
use crate::state::ModelRef;
use crate::support::errors::{ValidationError, dotted, is_refusal, printable};
use crate::support::missing::missing;
use crate::write::Origin;

/// For an object that has just been filled.
#[inline]
pub fn check_invariants(model: &ModelRef<'_>, origin: Origin) -> PyResult<()> {
    model.schema().reactions.invariants.iter().try_for_each(|name| run(model, name.bind(model.py()), None, origin))
}

/// `field` is the one field that was written, if there is only one.
pub fn check_after_write<'py>(model: &ModelRef<'py>, field: Option<&Bound<'py, PyString>>) -> PyResult<()> {
    model
        .schema()
        .reactions
        .invariants
        .iter()
        .try_for_each(|name| run(model, name.bind(model.py()), field, Origin::New))
}

fn run<'py>(
    model: &ModelRef<'py>,
    name: &Bound<'py, PyString>,
    field: Option<&Bound<'py, PyString>>,
    origin: Origin,
) -> PyResult<()> {
    let (py, obj) = (model.py(), model.obj());
    let _nesting = Nesting::enter(py)?;
    let cause = match obj.call_method0(name) {
        Ok(answer) if answer.is_none() || answer.is(PyBool::new(py, true)) || answer.is_truthy()? => return Ok(()),
        Ok(_) => None,
        // While a cycle loads, the objects that this one refers to may still be empty.
        Err(error) if origin == Origin::Loaded && error.is_instance_of::<PyAttributeError>(py) => return Ok(()),
        Err(error) if is_about_unset_field(py, &error) => return Ok(()),
        Err(error) if is_refusal(py, &error) => Some(error),
        Err(error) => return Err(error),
    };
    let reason = cause.as_ref().map_or_else(String::new, |cause| format!(": {}", printable(cause.value(py))));
    let message = format!("{} does not hold{reason}", dotted(obj, name));
    let shown = field.and_then(|field| model.schema().find(field)).filter(|info| info.field.get().options().repr);
    let value = shown.map(|info| model.peek(info)).transpose()?.flatten().map_or_else(|| missing(py), Ok)?;
    let details = (message, obj.get_type(), field, PyTuple::empty(py), value, name);
    let error = PyErr::from_value(py.get_type::<ValidationError>().call1(details)?);
    if cause.is_some() {
        error.set_cause(py, cause);
    }
    Err(error)
}

pub fn is_about_unset_field(py: Python<'_>, error: &PyErr) -> bool {
    let is_unset = || {
        let model = ModelRef::of(&error.value(py).getattr("obj").ok()?).ok()??;
        let info = model.schema().find(error.value(py).getattr("name").ok()?.cast().ok()?)?;
        Some(info.storage == Storage::Store || model.held(info).ok()?.is_none())
    };
    error.is_instance_of::<PyAttributeError>(py) && is_unset().unwrap_or(false)
}
