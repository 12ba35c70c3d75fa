//! Tells cheaply that the running thread, greenlet or asyncio task is still the one that it was.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pyo3::exceptions::PyImportError;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::boundary::status;

/// Which word of a `PyThreadState` is `context_ver`.
static COUNTER_WORD: AtomicUsize = AtomicUsize::new(0);

/// The thread, and how often it has changed its `contextvars` context.
///
/// Each step of a task and each switch of greenlets raises that count. It is what `ContextVar.get` trusts its own cache
/// by, but a variable would not do here, since a new task or greenlet can inherit its value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SwitchStamp(usize, u64);

impl SwitchStamp {
    #[inline]
    pub fn now(_py: Python<'_>) -> Self {
        // SAFETY: the thread holds the GIL, so it has a state, and `find_counter` has seen the word inside one.
        unsafe {
            let state = ffi::PyThreadState_Get();
            Self(state.addr(), state.cast::<usize>().add(COUNTER_WORD.load(Relaxed)).cast::<u64>().read_unaligned())
        }
    }
}

/// PyO3 does not declare the thread state's fields. The count follows the pointer to the context, so this enters a
/// context, looks for that pointer, and checks that leaving the context raises the next word by one.
pub fn find_counter(py: Python<'_>) -> PyResult<()> {
    const WORDS_TO_SEARCH: usize = 36;
    // SAFETY: the context is entered and left at once. Each supported thread state is longer than the search.
    unsafe {
        let context = Bound::from_owned_ptr_or_err(py, ffi::PyContext_New())?;
        status(py, ffi::PyContext_Enter(context.as_ptr()))?;
        let words = ffi::PyThreadState_Get().cast::<usize>();
        let found = (0..WORDS_TO_SEARCH).find(|word| *words.add(*word) == context.as_ptr().addr());
        COUNTER_WORD.store(found.map_or(0, |word| word + 1), Relaxed);
        let inside = SwitchStamp::now(py);
        status(py, ffi::PyContext_Exit(context.as_ptr()))?;
        if found.is_some() && SwitchStamp::now(py).1 == inside.1 + 1 {
            return Ok(());
        }
    }
    Err(PyImportError::new_err("attrium does not know how this CPython lays out its thread state"))
}

/// A dict that CPython clears when the thread ends, when a fork leaves it behind, and at shutdown.
pub fn thread_dict(py: Python<'_>) -> PyResult<Bound<'_, PyDict>> {
    // SAFETY: the call gives a borrowed dict, or null if there is no memory for one.
    let dict = unsafe { Bound::from_borrowed_ptr_or_opt(py, ffi::PyThreadState_GetDict()) };
    Ok(dict.ok_or_else(|| pyo3::exceptions::PyMemoryError::new_err(()))?.cast_into()?)
}
