//! Who depends on what: recording reads, marking what a write makes stale, recomputing, and telling observers.

mod audience;
pub mod change;
mod coalescing;
pub mod deliver;
pub mod effect;
mod equality;
mod evaluate;
mod links;
mod locate;
pub mod observe;
mod paths;
mod propagate;
mod record;
mod report;
mod saving;
mod search;
mod steps;
mod unlinking;
pub mod weak;

pub use audience::{Audience, audience, has_listener, is_in_history, is_unheard};
pub use change::Path;
pub use deliver::dispatch;
pub use equality::{is_atom, is_idle_assignment};
pub use evaluate::{cached, forget_failures, needs_run, read_computed};
pub use links::relink_object;
pub use observe::{start_handlers, stop_handlers, subscribe, unsubscribe};
pub use propagate::{Event, Mutation, Versions, drop_caches, propagate, propagate_from_record, retract};
pub use record::current_reader;
pub use record::{
    Run, SlotReads, note_store_read, record_container, record_field, record_node, record_read, try_record_node,
    untracked, untracked_in, with_evaluation,
};
pub use report::unset_field_of;
pub use saving::{discard_saved, restore_saved, save_invariant};
pub use search::items_of;
pub use steps::{change_log, record_assignment, reversal_of};
pub use unlinking::{finish_deferred, finish_departures};
