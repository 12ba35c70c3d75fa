//! The switch that makes each fast path decline, so that the tests can run the general paths too.
//!
//! Only a debug build has it. In a release build everything here compiles to nothing.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use pyo3::prelude::*;

static IS_DISABLED: AtomicBool = AtomicBool::new(false);
static TAKEN: AtomicU32 = AtomicU32::new(0);

/// The routes by which a value is stored without the general write.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    Slot,
    OneObserver,
    Journal,
    Tentative,
    InlineCache,
    Construction,
    OwnInit,
    Append,
    Pop,
}

pub fn read_switch() {
    let is_set = std::env::var_os("ATTRIUM_NO_FAST_PATHS").is_some_and(|value| !value.is_empty());
    IS_DISABLED.store(is_set, Relaxed);
}

#[inline]
pub fn is_enabled() -> bool {
    !cfg!(debug_assertions) || !IS_DISABLED.load(Relaxed)
}

#[inline]
pub fn note_taken(route: Route) {
    if cfg!(debug_assertions) {
        TAKEN.fetch_or(1 << route as u32, Relaxed);
    }
}

/// The routes that were taken since the last call, or `None` in a release build.
#[pyfunction]
pub fn fast_paths_taken() -> Option<Vec<String>> {
    use Route::{Append, Construction, InlineCache, Journal, OneObserver, OwnInit, Pop, Slot, Tentative};
    let taken = TAKEN.swap(0, Relaxed);
    let all = [Slot, OneObserver, Journal, Tentative, InlineCache, Construction, OwnInit, Append, Pop].into_iter();
    cfg!(debug_assertions)
        .then(|| all.filter(|route| taken & 1 << *route as u32 != 0).map(|route| format!("{route:?}")).collect())
}
