//! Reading an iterable that a user supplied.

use pyo3::prelude::*;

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
