//! From bytes to text and facts.

mod decode;
mod ipython;
mod notebook;
mod parse;
mod syntax;

pub use self::decode::{Codecs, decode};
pub use self::notebook::rewrite_cells;
pub use self::parse::{Form, Position, Text, load, read};
pub use self::syntax::parse;
