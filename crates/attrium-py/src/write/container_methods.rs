//! What the methods of the three checked containers share.

use pyo3::prelude::*;

pub type Answer<'py> = PyResult<Bound<'py, PyAny>>;

#[expect(clippy::unnecessary_wraps, reason = "it ends a method")]
pub fn none(py: Python<'_>) -> Answer<'_> {
    Ok(py.None().into_bound(py))
}
