//! Tells whether the C stack has room for another level of recursion.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pyo3::exceptions::PyRecursionError;
use pyo3::prelude::*;

/// What is kept free for the code between two checks, CPython's and a user's, and for raising the error.
const RESERVE: usize = 128 << 10;

/// Addresses that are known to leave enough room, on the stack of the thread that asked last. The GIL orders the changes.
static LOWEST: AtomicUsize = AtomicUsize::new(0);
static SPAN: AtomicUsize = AtomicUsize::new(0);

/// The same for one thread: the lowest address, and the highest that was seen.
struct Room(Cell<(usize, usize)>);

thread_local! {
    static ROOM: Room = const { Room(Cell::new((0, 0))) };
}

impl Drop for Room {
    /// The next thread may get a smaller stack in the same place.
    fn drop(&mut self) {
        SPAN.store(0, Relaxed);
    }
}

/// It costs one comparison while the same thread keeps the GIL.
#[inline]
pub fn has_room(_py: Python<'_>) -> bool {
    let marker = 0_u8;
    let here = (&raw const marker).addr();
    here.wrapping_sub(LOWEST.load(Relaxed)) < SPAN.load(Relaxed) || measure(here)
}

#[inline]
pub fn require_room(py: Python<'_>) -> PyResult<()> {
    if has_room(py) { Ok(()) } else { Err(exhausted()) }
}

#[cold]
fn exhausted() -> PyErr {
    PyRecursionError::new_err("maximum recursion depth exceeded: the thread's stack is nearly full")
}

#[cold]
fn measure(here: usize) -> bool {
    let judge = |room: &Room| {
        let (mut lowest, highest) = room.0.get();
        if lowest == 0 {
            // Where the system does not say, only the count in `depth.rs` applies.
            let left = stacker::remaining_stack().unwrap_or(here).min(here);
            lowest = here - left + RESERVE.min(left / 2);
        }
        let highest = highest.max(here);
        room.0.set((lowest, highest));
        LOWEST.store(lowest, Relaxed);
        SPAN.store((highest + 1).saturating_sub(lowest), Relaxed);
        // Far below the limit lies some other stack, such as a coroutine library's, of which nothing is known.
        here >= lowest || lowest - here > RESERVE
    };
    ROOM.try_with(judge).unwrap_or(true)
}
