//! Keeps recursion through our frames from overflowing the C stack.

use std::sync::atomic::{AtomicU32, Ordering};

use pyo3::exceptions::PyRecursionError;
use pyo3::prelude::*;

use super::context::{ContextId, ContextLocal, Current};

/// Independent of `sys.setrecursionlimit`. A stack that is too small for it is caught by `stack.rs`.
const LIMIT: u32 = 1_000;
/// Below this many open levels in the whole process, it is not worth asking whose they are.
const UNATTRIBUTED: u32 = 16;

/// By the owner of the call stack.
static DEPTH: ContextLocal<u32> = ContextLocal::new();

/// One level of recursion, counted while the value lives.
pub struct Nesting<'py>(Level<'py>);

enum Level<'py> {
    Shallow { _level: Shallow<'py> },
    Deep(Python<'py>, ContextId),
}

impl<'py> Nesting<'py> {
    #[inline]
    pub fn enter(py: Python<'py>) -> PyResult<Self> {
        Shallow::below(py, UNATTRIBUTED)
            .map_or_else(|| Self::deep(py), |level| Ok(Self(Level::Shallow { _level: level })))
    }

    #[inline(never)]
    fn deep(py: Python<'py>) -> PyResult<Self> {
        super::stack::require_room(py)?;
        let stack = Current::get(py)?.stack;
        DEPTH.with(py, stack, |depth| {
            if *depth >= LIMIT {
                return Err(PyRecursionError::new_err(format!("objects are nested more than {LIMIT} deep")));
            }
            *depth += 1;
            Ok(Self(Level::Deep(py, stack)))
        })
    }
}

impl Drop for Nesting<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Level::Deep(py, stack) = self.0 {
            DEPTH.with(py, stack, |depth| *depth = depth.saturating_sub(1));
        }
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
        Self::below(py, MOST)
    }

    #[inline]
    fn below(py: Python<'py>, most: u32) -> Option<Self> {
        let depth = SHALLOW_DEPTH.load(Ordering::Relaxed);
        (depth < most && super::stack::has_room(py)).then(|| {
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
