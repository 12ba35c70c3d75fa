//! The package's exception classes, and wording that several errors share.

use pyo3::exceptions::{PyAttributeError, PyTypeError, PyValueError};
use pyo3::import_exception;
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::imports::BRIEF;
use crate::ffi::{class, intern};

import_exception!(attrium._errors, DefinitionError);
import_exception!(attrium._errors, NoTarget);
import_exception!(attrium._errors, ReadOnlyError);
import_exception!(attrium._errors, RecordExists);
import_exception!(attrium._errors, RecordMissing);
import_exception!(attrium._errors, ReentryError);
import_exception!(attrium._errors, TypeMismatch);
import_exception!(attrium._errors, UnresolvedName);
import_exception!(attrium._errors, ValidationError);

/// Imports everything now, because an import can fail at shutdown.
pub fn load(py: Python<'_>) -> PyResult<()> {
    BRIEF.get(py)?;
    py.get_type::<DefinitionError>();
    py.get_type::<NoTarget>();
    py.get_type::<ReadOnlyError>();
    py.get_type::<RecordExists>();
    py.get_type::<RecordMissing>();
    py.get_type::<ReentryError>();
    py.get_type::<TypeMismatch>();
    py.get_type::<UnresolvedName>();
    py.get_type::<ValidationError>();
    Ok(())
}

/// A short, printable `repr` that cannot fail.
pub fn brief(value: &Bound<'_, PyAny>) -> String {
    let text = BRIEF.get(value.py()).and_then(|brief| brief.call1((value,))?.extract());
    text.unwrap_or_else(|error| {
        discard(value.py(), &error);
        format!("<{}>", class_name(value))
    })
}

/// Drops an error that a message can do without. Ctrl-C is not lost with it.
fn discard(py: Python<'_>, error: &PyErr) {
    if error.is_instance_of::<pyo3::exceptions::PyKeyboardInterrupt>(py) {
        crate::ffi::repeat_interrupt();
    }
}

/// `str(value)`, cut short and with control characters escaped.
pub fn printable(value: &Bound<'_, PyAny>) -> String {
    const LONGEST: usize = 200;
    let text = match value.str() {
        Ok(text) => text.to_string_lossy().into_owned(),
        Err(error) => {
            let text = brief(value);
            discard(value.py(), &error);
            text
        }
    };
    let escaped = |it: char| if it.is_control() { it.escape_default().to_string() } else { it.to_string() };
    text.chars().take(LONGEST).map(escaped).chain(text.chars().nth(LONGEST).map(|_| "...".to_owned())).collect()
}

pub fn class_name(obj: &Bound<'_, PyAny>) -> String {
    class::name(&obj.get_type())
}

/// `Line.qty`. Formatting a `str` object directly would run signal handlers, and swallow what they raise.
pub fn dotted(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) -> String {
    format!("{}.{}", class_name(obj), name.to_string_lossy())
}

/// The candidate that `name` is most likely a slip for.
pub fn nearest(name: &str, candidates: impl IntoIterator<Item = String>) -> Option<String> {
    const LONGEST: usize = 100;
    if name.len() > LONGEST {
        return None;
    }
    let allowed = 1 + name.chars().count() / 4;
    let lowered = name.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| candidate != name && candidate.len() <= LONGEST)
        .map(|candidate| (strsim::osa_distance(&lowered, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// `; did you mean 'qty'?`, or nothing.
pub fn suggestion(name: &Bound<'_, PyString>, candidates: impl IntoIterator<Item = String>) -> String {
    nearest(&name.to_string_lossy(), candidates).map_or_else(String::new, |near| format!("; did you mean '{near}'?"))
}

/// An `AttributeError` that says which read failed, as CPython's own do.
#[cold]
pub fn no_attribute(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>, message: String) -> PyErr {
    let py = obj.py();
    let error = PyAttributeError::new_err(message);
    let value = error.value(py);
    let described = value.setattr(intern!(py, "name"), name).and_then(|()| value.setattr(intern!(py, "obj"), obj));
    described.err().unwrap_or(error)
}

#[cold]
pub fn unset(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) -> PyErr {
    no_attribute(obj, name, format!("'{}' object has no attribute '{}'", class_name(obj), name.to_string_lossy()))
}

/// Whether user code meant "this value is wrong", as opposed to having failed.
pub fn is_refusal(py: Python<'_>, error: &PyErr) -> bool {
    (error.is_instance_of::<PyValueError>(py) || error.is_instance_of::<PyTypeError>(py))
        && !error.is_instance_of::<DefinitionError>(py)
}
