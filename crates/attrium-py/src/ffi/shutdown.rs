//! Parks a daemon thread that CPython would end while our frames are on its stack.
//!
//! Before 3.14 a thread that asks for the GIL during shutdown is ended with `pthread_exit`.
//! glibc does that by unwinding, which would run our destructors without the GIL and then
//! abort the process. It first calls any clean-up handler whose record lies off the stack, so
//! such a handler can do what CPython 3.14 does itself: wait for the process to end.

use pyo3::prelude::*;

/// Call it before running Python code. It costs one comparison while the same thread keeps the GIL.
#[inline]
pub fn shield_thread(_py: Python<'_>) {
    #[cfg(all(target_os = "linux", target_env = "gnu", not(Py_3_14)))]
    glibc::shield();
}

#[cfg(all(target_os = "linux", target_env = "gnu", not(Py_3_14)))]
mod glibc {
    use std::cell::UnsafeCell;
    use std::ffi::{c_char, c_int, c_void};
    use std::ptr;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    type Push = unsafe extern "C" fn(*mut c_void, extern "C" fn(*mut c_void), *mut c_void);

    unsafe extern "C" {
        #[cfg(not(target_arch = "x86_64"))]
        safe fn pthread_self() -> usize;
        fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
        #[cfg_attr(not(Py_3_13), link_name = "_Py_IsFinalizing")]
        safe fn Py_IsFinalizing() -> c_int;
    }

    /// A thread that is known to have its handler.
    static LATEST: AtomicUsize = AtomicUsize::new(0);

    /// Room for a `struct _pthread_cleanup_buffer`. Thread-locals are dropped after the handlers have run.
    struct Record(Box<UnsafeCell<[usize; 4]>>);

    thread_local! {
        static RECORD: Record = Record::push();
    }

    impl Record {
        fn push() -> Self {
            let record = Self(Box::default());
            // SAFETY: the function has had this signature since glibc 2.0, and the record lasts as long as the thread.
            unsafe {
                let push = std::mem::transmute::<*mut c_void, Option<Push>>(dlsym(
                    ptr::null_mut(),
                    c"_pthread_cleanup_push".as_ptr(),
                ));
                push.inspect(|push| push(record.0.get().cast(), park_if_finalizing, ptr::null_mut()));
            }
            record
        }
    }

    impl Drop for Record {
        /// The next thread may get the same id.
        fn drop(&mut self) {
            let _ = LATEST.compare_exchange(thread_id(), 0, Relaxed, Relaxed);
        }
    }

    extern "C" fn park_if_finalizing(_: *mut c_void) {
        while Py_IsFinalizing() != 0 {
            std::thread::sleep(std::time::Duration::MAX);
        }
    }

    /// The thread pointer, which costs no call to read.
    #[inline]
    fn thread_id() -> usize {
        #[cfg(target_arch = "x86_64")]
        {
            let pointer;
            // SAFETY: the ABI keeps the thread pointer in the first word of the thread's own block.
            unsafe {
                std::arch::asm!("mov {}, fs:0", out(reg) pointer, options(nostack, readonly, preserves_flags, pure));
            }
            pointer
        }
        #[cfg(not(target_arch = "x86_64"))]
        pthread_self()
    }

    #[inline]
    pub fn shield() {
        if LATEST.load(Relaxed) != thread_id() {
            install();
        }
    }

    #[cold]
    fn install() {
        let _ = RECORD.try_with(|_| LATEST.store(thread_id(), Relaxed));
    }
}
