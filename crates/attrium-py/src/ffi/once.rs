//! Values that are made at first need, without letting go of the GIL.
//!
//! PyO3's `PyOnceLock` and `intern!` release it on first use. Another thread could then free a borrowed object, find a
//! `GilCell` open, or fork while the lock is held.

use std::cell::OnceCell;

use pyo3::prelude::*;

/// A `OnceCell` that only a thread holding the GIL can reach.
pub struct GilOnce<T>(OnceCell<T>);

// SAFETY: each way in needs proof of the GIL, and the cell is never open while other code runs.
unsafe impl<T: Send + Sync> Sync for GilOnce<T> {}

impl<T> GilOnce<T> {
    pub const fn new() -> Self {
        Self(OnceCell::new())
    }

    #[inline]
    pub fn get(&self, _py: Python<'_>) -> Option<&T> {
        self.0.get()
    }

    #[inline]
    pub fn get_or_init(&self, py: Python<'_>, make: impl FnOnce() -> T) -> &T {
        self.get(py).unwrap_or_else(|| self.keep(make))
    }

    #[inline]
    pub fn get_or_try_init(&self, py: Python<'_>, make: impl FnOnce() -> PyResult<T>) -> PyResult<&T> {
        self.get(py).map_or_else(|| make().map(|made| self.keep(|| made)), Ok)
    }

    /// If `make` runs Python code that gets here first, that value stays.
    #[cold]
    fn keep(&self, make: impl FnOnce() -> T) -> &T {
        let made = make();
        self.0.get_or_init(|| made)
    }
}

/// An interned string. Making one runs no Python code.
macro_rules! intern {
    ($py:expr, $text:expr) => {{
        static TEXT: $crate::ffi::GilOnce<pyo3::Py<pyo3::types::PyString>> = $crate::ffi::GilOnce::new();
        let py = $py;
        TEXT.get_or_init(py, || pyo3::types::PyString::intern(py, $text).unbind()).bind(py)
    }};
}
pub(crate) use intern;
