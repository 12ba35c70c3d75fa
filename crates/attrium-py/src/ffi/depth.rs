//! Keeps recursion through our frames from overflowing the C stack.

use std::cell::Cell;

use pyo3::exceptions::PyRecursionError;
use pyo3::prelude::*;

/// Holds whatever `sys.setrecursionlimit` is told.
const LIMIT: u32 = 1_000;

thread_local! {
    static DEPTH: Cell<u32> = const { Cell::new(0) };
}

/// One level of recursion, counted while the value lives.
pub struct Nesting<'py>(std::marker::PhantomData<Python<'py>>);

impl<'py> Nesting<'py> {
    #[inline]
    pub fn enter(_py: Python<'py>) -> PyResult<Self> {
        DEPTH.with(|depth| {
            if depth.get() >= LIMIT {
                return Err(PyRecursionError::new_err(format!("objects are nested more than {LIMIT} deep")));
            }
            depth.set(depth.get() + 1);
            Ok(Self(std::marker::PhantomData))
        })
    }
}

impl Drop for Nesting<'_> {
    #[inline]
    fn drop(&mut self) {
        DEPTH.with(|depth| depth.set(depth.get().saturating_sub(1)));
    }
}
