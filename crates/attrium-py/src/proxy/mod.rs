//! Objects that stand in for another.
//!
//! A proxy's real class is generated: it derives from the class that was
//! called, and from one that has exactly the target's special methods.

mod abilities;
mod attributes;
mod binding;
mod classes;
mod forward;
mod native;
mod readonly;
mod table;
mod target;
mod twin;

pub use attributes::{is_stock, stays_on_proxy};
pub use classes::{is_generated, restore_fast_reads};
pub use forward::ON_SPECIAL_METHOD;
pub use native::register;
pub use table::is_special_method;
pub use target::ON_NEW_CLASS;
