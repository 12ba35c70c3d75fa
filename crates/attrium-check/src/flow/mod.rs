//! What a function does, given something about its arguments.

mod errors;
mod given;
mod recursion;
mod walk;

pub use self::errors::{ATTRIBUTE_ERROR, KEY_ERROR};
pub use self::given::Given;
pub use self::walk::Failure;
