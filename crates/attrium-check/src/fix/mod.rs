//! From the mend that a rule asks for to the bytes of the mended file.

mod apply;
mod edits;
mod save;

pub use self::apply::apply;
pub use self::edits::{Edit, Editor};
pub use self::save::save;
