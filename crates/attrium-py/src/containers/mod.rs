//! Subclasses of `list`, `dict` and `set` whose changes take the write path of the field that holds them.

mod copies;
mod dict;
mod edit;
mod list;
pub mod ownership;
mod set;
mod writer;

use pyo3::prelude::*;

pub use copies::{plain_copy, plain_throughout, snapshot};
pub use edit::Edit;

use crate::ffi::container::{Shape, create_class};

type Answer<'py> = PyResult<Bound<'py, PyAny>>;

#[expect(clippy::unnecessary_wraps, reason = "it ends a method")]
fn none(py: Python<'_>) -> Answer<'_> {
    Ok(py.None().into_bound(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("CheckedList", create_class(py, Shape::List, list::methods())?)?;
    module.add("CheckedDict", create_class(py, Shape::Dict, dict::methods())?)?;
    module.add("CheckedSet", create_class(py, Shape::Set, set::methods())?)
}

/// The items of an iterable that may be endless: an interrupt or a lack of memory ends it with an exception.
pub fn collect<'py>(iterable: &Bound<'py, PyAny>) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let mut items = Vec::new();
    for item in iterable.try_iter()? {
        items.try_reserve(1).map_err(|_| pyo3::exceptions::PyMemoryError::new_err(()))?;
        items.push(item?);
        iterable.py().check_signals()?;
    }
    Ok(items)
}
