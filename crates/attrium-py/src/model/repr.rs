//! A model in print.

use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use super::{Entry, Subject};
use crate::errors::class_name;
use crate::ffi::{Arguments, Nesting, object};
use crate::store;

fn shown<'a>(subject: &'a Subject<'_>) -> impl Iterator<Item = &'a Entry> {
    subject.schema().entries.iter().filter(|entry| entry.exported && entry.field.get().options().repr)
}

pub fn repr<'py>(this: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = this.py();
    let subject = Subject::require(this, "__repr__")?;
    let _nesting = Nesting::enter(py)?;
    let describe = |entry: &Entry| {
        Ok(match store::read_if_present(&subject, entry)? {
            Some(value) => format!("{}={}", entry.name, value.repr()?.to_string_lossy()),
            None => format!("{}=<unset>", entry.name),
        })
    };
    let parts = object::repr_once(this, || shown(&subject).map(describe).collect::<PyResult<Vec<_>>>())?;
    let inside = parts.map_or_else(|| "...".to_owned(), |parts| parts.join(", "));
    Ok(PyString::new(py, &format!("{}({inside})", class_name(this))).into_any())
}

/// The names and values that `repr` shows, for pretty-printers.
pub fn shown_pairs<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let [] = arguments.exactly("__rich_repr__")?;
    let subject = Subject::require(this, "__rich_repr__")?;
    // A class's own `__repr__` may hide more than ours.
    if super::pickling::overrides(&this.get_type(), pyo3::intern!(this.py(), "__repr__")) {
        return Ok(this.py().None().into_bound(this.py()));
    }
    let pairs = PyList::empty(this.py());
    for entry in shown(&subject) {
        if let Some(value) = store::read_if_present(&subject, entry)? {
            pairs.append((&entry.name, value))?;
        }
    }
    Ok(pairs.into_any())
}
