//! Parks a daemon thread that CPython would end while our frames are on its stack.
//!
//! CPython 3.11 to 3.13 call `pthread_exit` in a thread that asks for the GIL during shutdown. glibc does that by
//! unwinding, which would run our destructors without the GIL and then abort the process. The unwinder asks a frame's
//! personality routine before it runs any of them. So this library gets a routine that does what CPython 3.14 does
//! itself: wait for the process to end.

use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use super::undeclared::Py_IsFinalizing;

type Personality = unsafe extern "C" fn(c_int, c_int, u64, *mut c_void, *mut c_void) -> c_int;

unsafe extern "C" {
    /// The word through which each frame of this library, and of no other, names its routine.
    #[link_name = "DW.ref.rust_eh_personality"]
    static mut PERSONALITY: Personality;
}

/// Rust's own routine, which still handles panics.
static ORIGINAL: OnceLock<Personality> = OnceLock::new();

pub fn park_threads_at_exit() {
    // SAFETY: the compiler puts the word in writable data, and the new routine has the signature of the old.
    unsafe {
        if ORIGINAL.set(PERSONALITY).is_ok() {
            PERSONALITY = personality;
        }
    }
}

unsafe extern "C" fn personality(
    version: c_int,
    actions: c_int,
    class: u64,
    exception: *mut c_void,
    context: *mut c_void,
) -> c_int {
    const FORCE_UNWIND: c_int = 8;
    while actions & FORCE_UNWIND != 0 && Py_IsFinalizing() != 0 {
        std::thread::sleep(std::time::Duration::MAX);
    }
    // SAFETY: the unwinder's own arguments, passed on.
    unsafe { ORIGINAL.wait()(version, actions, class, exception, context) }
}
