//! Who depends on what, with no values and no Python in it.
//!
//! A write gives its source a new [`Version`] and marks everything downstream as stale, which only means "may have
//! changed". A read starts a [`Check`], which compares each edge's version with its source's, in the order of reading,
//! and names the nodes that really have to run again. Both walks keep their own stack, so a chain may be any length.
//!
//! ```
//! use attrium_graph::{Graph, Role};
//!
//! let mut graph = Graph::new();
//! let (price, total) = (graph.add(Role::Source, "price"), graph.add(Role::Derived, "total"));
//! graph.begin_run(total);
//! graph.read(total, price);
//! graph.finish_run(total);
//!
//! graph.change(price, &mut Default::default());
//! let mut check = graph.check(total, false);
//! assert_eq!(graph.next_to_run(&mut check), Some(total));
//! ```
//!
//! The API is not stable.

#![forbid(unsafe_code)]

mod check;
mod guard;
mod mark;
mod node;
mod run;
mod save;

pub use check::Check;
pub use mark::{Hit, Hits};
pub use node::{Graph, NodeId, Role, Version};
