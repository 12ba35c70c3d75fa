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
pub mod proxy;
pub mod proxy_slots;
mod record;
pub mod recording;
pub mod reflect;
mod shutdown;
pub mod stack;
mod thread_state;

pub use boundary::{Arguments, attached, in_destructor};
pub use cell::GilCell;
pub use context::{ContextLocal, Current};
pub use depth::{Nesting, Shallow};
pub use memory::limit_release_depth;
pub use method::Method;
pub use record::RecordClass;
pub use shutdown::shield_thread;
