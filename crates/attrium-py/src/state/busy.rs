//! Tells from a managed object's address that nothing watches it, which spares a write the search of its `__dict__`.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

const SIZE: usize = 1024;

/// How many watched objects have an address that leads here. The GIL orders the changes.
static COUNTS: [AtomicUsize; SIZE] = [const { AtomicUsize::new(0) }; SIZE];

#[inline]
fn count(address: usize) -> &'static AtomicUsize {
    &COUNTS[(address >> 4) % SIZE]
}

/// Marks an address while it lives.
pub struct Busy(usize);

impl Busy {
    pub fn new(address: usize) -> Self {
        count(address).fetch_add(1, Relaxed);
        Self(address)
    }

    /// `false` is certain. `true` may be about another object.
    #[inline]
    pub fn is_possible(address: usize) -> bool {
        count(address).load(Relaxed) != 0
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        count(self.0).fetch_sub(1, Relaxed);
    }
}
