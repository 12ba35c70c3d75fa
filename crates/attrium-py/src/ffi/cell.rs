//! Mutable state that the GIL protects.

use std::cell::RefCell;

use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

/// A `RefCell` that only a thread holding the GIL can open.
///
/// The closures given to it must not run Python code. Dropping a reference
/// and allocating an object both can, so move values out and drop them after.
#[derive(Default)]
pub struct GilCell<T>(RefCell<T>);

// SAFETY: each way in needs proof of the GIL, and the module declares that it needs the GIL.
unsafe impl<T: Send> Sync for GilCell<T> {}

impl<T> GilCell<T> {
    pub const fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    #[inline]
    pub fn with<R>(&self, _py: Python<'_>, action: impl FnOnce(&mut T) -> R) -> R {
        action(&mut self.0.borrow_mut())
    }

    /// A look that cannot panic, for paths that run outside the panic guard.
    #[inline]
    pub fn peek<R>(&self, _py: Python<'_>, look: impl FnOnce(&T) -> Option<R>) -> Option<R> {
        look(&*self.0.try_borrow().ok()?)
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }

    pub fn replace(&self, py: Python<'_>, value: T) -> T {
        self.with(py, |held| std::mem::replace(held, value))
    }

    pub fn take(&self, py: Python<'_>) -> T
    where
        T: Default,
    {
        self.with(py, std::mem::take)
    }

    /// Reports nothing while the cell is open, which only keeps its contents alive.
    pub fn traverse(
        &self,
        _collecting: PyVisit<'_>,
        report: impl FnOnce(&T) -> Result<(), PyTraverseError>,
    ) -> Result<(), PyTraverseError> {
        self.0.try_borrow().map_or(Ok(()), |held| report(&held))
    }
}
