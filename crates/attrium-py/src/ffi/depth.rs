//! Keeps recursion through our frames from overflowing the C stack.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering};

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
    pub fn enter(py: Python<'py>) -> PyResult<Self> {
        super::shield_thread(py);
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

/// How many [`Shallow`] levels are open, over all threads. The GIL orders the changes.
static SHALLOW_DEPTH: AtomicU32 = AtomicU32::new(0);

/// A level of recursion that is cheaper to count than [`Nesting`], for fast paths.
pub struct Shallow<'py>(std::marker::PhantomData<Python<'py>>);

impl<'py> Shallow<'py> {
    /// `None` means that the caller has to count with [`Nesting`] instead.
    #[inline]
    pub fn enter(py: Python<'py>) -> Option<Self> {
        const MOST: u32 = 200;
        super::shield_thread(py);
        let depth = SHALLOW_DEPTH.load(Ordering::Relaxed);
        (depth < MOST).then(|| {
            SHALLOW_DEPTH.store(depth + 1, Ordering::Relaxed);
            Self(std::marker::PhantomData)
        })
    }
}

impl Drop for Shallow<'_> {
    #[inline]
    fn drop(&mut self) {
        SHALLOW_DEPTH.store(SHALLOW_DEPTH.load(Ordering::Relaxed).wrapping_sub(1), Ordering::Relaxed);
    }
}
