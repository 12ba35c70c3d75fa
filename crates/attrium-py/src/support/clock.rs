//! One counter that orders events and numbers objects.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

static CLOCK: AtomicU64 = AtomicU64::new(0);

/// A number greater than any given out before. The GIL orders the calls.
#[inline]
pub fn tick() -> u64 {
    let next = CLOCK.load(Relaxed) + 1;
    CLOCK.store(next, Relaxed);
    next
}
