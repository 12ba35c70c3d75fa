//! Who depends on what: recording reads, marking what a write makes stale, recomputing, and telling observers.

pub mod change;
pub mod deliver;
pub mod links;
pub mod observe;
mod propagate;
pub mod weak;

pub use change::CHANGE;
pub use deliver::{ChangeKind, Notifications};
pub use links::{Link, LinkKey, PathCursor, Subscriber};
pub use observe::{Observer, start_handlers, stop_handlers};
pub use propagate::{Event, Invalidation, fill_cache, invalidations};
