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
    // SAFETY: the call only sets a flag, and may be made at any time.
    unsafe { pyo3::ffi::PyErr_SetInterrupt() }
}
