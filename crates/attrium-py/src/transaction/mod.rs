//! Writes that stand or fall together: locks, the journal, invariants, commit and rollback.

mod block;
mod invariant;
mod perform;

pub use block::{Transaction, TransactionState, in_batch, in_joint_batch};
pub use invariant::{check_invariants, is_about_unset_field};
pub use perform::{Context, Mutation, is_held, perform};
