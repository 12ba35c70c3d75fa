//! Checked containers as data: edits, ownership and copies. Their methods are in `write`.

mod copies;
mod edit;
pub mod key_order;
pub mod ownership;
pub mod rewind;

pub use copies::{plain_copy, plain_throughout, snapshot};
pub use edit::{Edit, Span};
pub use ownership::children;
