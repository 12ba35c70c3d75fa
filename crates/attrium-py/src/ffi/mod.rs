//! Every `unsafe` line of the extension, behind small safe types.
//!
//! Nothing here knows what a field is. The layers above plug their behaviour
//! into the native types through traits and plain functions.

#![expect(unsafe_code, reason = "this folder is where the C API is called")]

mod boundary;
mod cell;
pub mod class;
pub mod container;
pub mod context;
mod depth;
pub mod descriptor;
pub mod fast_path;
pub mod function;
mod heap_type;
mod memory;
pub mod meta;
mod method;
pub mod model;
pub mod object;
mod once;
pub mod proxy;
pub mod proxy_slots;
mod record;
pub mod recording;
pub mod reflect;
#[cfg(all(target_os = "linux", target_env = "gnu", not(target_arch = "arm"), not(Py_3_14)))]
mod shutdown;
pub mod stack;
mod thread_state;
mod undeclared;

pub use boundary::{Arguments, attached, in_destructor};
pub use cell::GilCell;
pub use context::{ContextLocal, Current};
pub use depth::{Nesting, Shallow};
pub use memory::limit_release_depth;
pub use method::Method;
pub use once::GilOnce;
pub(crate) use once::intern;
pub use record::RecordClass;

/// Checks what the extension assumes of this interpreter, and prepares for its threads.
pub fn initialize(py: pyo3::Python<'_>) -> pyo3::PyResult<()> {
    object::check_layouts(py)?;
    context::initialize(py)?;
    fast_path::read_switch();
    #[cfg(all(target_os = "linux", target_env = "gnu", not(target_arch = "arm"), not(Py_3_14)))]
    shutdown::park_threads_at_exit();
    Ok(())
}

/// Makes Ctrl-C arrive again, for code that has caught one and cannot pass it on.
pub fn repeat_interrupt() {
    extern "C" fn raise(_: *mut std::ffi::c_void) -> std::ffi::c_int {
        // SAFETY: CPython runs a pending call with the GIL.
        unsafe { pyo3::ffi::PyErr_SetNone(pyo3::ffi::PyExc_KeyboardInterrupt) };
        -1
    }
    // SAFETY: the call may be made at any time, and the function takes no argument.
    unsafe { pyo3::ffi::Py_AddPendingCall(Some(raise), std::ptr::null_mut()) };
}
