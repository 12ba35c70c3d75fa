//! Writes that stand or fall together: locks, the journal, invariants, commit and rollback.

mod commit;
mod held;
mod invariant;
mod journal;
mod locking;
mod open;
mod scope;
pub mod tentative;

pub use commit::{after_fork, before_fork};
pub use invariant::{Origin, check_new, start_guarding, stop_guarding};
pub use journal::Action;
pub use locking::{is_locked, open_to};
pub use open::{Extent, Transaction, in_batch, join_store};
pub use scope::{WriteScope, create_records, for_attribute, is_in_transaction};
