//! Python's attribute rules, over any representation of classes and objects.
//!
//! Implement [`Host`] for your world, then ask [`get`], [`set`], [`delete`] or [`special`] what Python
//! would do. Nothing is run: the answer is a [`Resolution`], and acting on it is up to you.
//! [`linearize`] needs no host. `examples/interpreter.rs` has a whole one in memory.
//!
//! ```
//! use attrium_lookup::{Conflict, linearize};
//!
//! let (animal, dog) = (vec!["Animal", "object"], vec!["Dog", "Animal", "object"]);
//! assert_eq!(linearize(&[dog.clone(), animal.clone()]), Ok(vec!["Dog", "Animal", "object"]));
//! assert!(matches!(linearize(&[animal, dog]), Err(Conflict::Cycle(_))));
//! ```
//!
//! The API is not stable.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod c3;
mod descriptor;
mod get;
mod host;
mod resolution;
mod search;
mod set;

pub use c3::{Conflict, Precedence, linearize};
pub use descriptor::{Binding, Descriptor};
pub use get::{get, get_past_hooks, special};
pub use host::{Answer, Dunder, Host, Implementation, Kind, Protocol};
pub use resolution::{Definition, Outcome, Refusal, Resolution, Scope, Step};
pub use search::{find, find_after};
pub use set::{Write, delete, set, write_past_hooks};
