//! What follows from a write: stale caches, invariants, batches and observers.
//!
//! Computed values and observers are both a [`links::Subscriber`] on a [`route::PathTrie`].
//! A watch leaves a link on each object that its route reaches, so a write
//! finds who cares by looking at its own object alone.

mod batch;
mod block;
mod busy;
mod change;
mod computed;
mod deliver;
mod direct;
mod invariant;
mod links;
mod observe;
mod paths;
mod perform;
mod reactions;
mod route;
mod spread;
mod state;
mod turn;

use pyo3::prelude::*;

pub use block::{in_batch, in_joint_batch};
pub use computed::{Computed, expire, forget_caches, note_store_read};
pub use direct::{is_unheard, write_directly};
pub use invariant::check_invariants;
pub use links::tick;
pub use observe::{start_handlers, stop_handlers};
pub use paths::check_paths;
pub use perform::{Context, Mutation, is_held, perform};
pub use reactions::Reactions;
pub use route::MAX_STEPS;
pub use state::State;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<batch::Batch>()?;
    module.add("Change", change::create_class(module)?)?;
    module.add_class::<Computed>()?;
    module.add_class::<observe::Subscription>()?;
    crate::ffi::descriptor::complete::<Computed>(module.py())?;
    crate::add_functions!(
        module,
        batch::batch,
        batch::update,
        computed::computed,
        observe::observe,
        reactions::invariant,
        reactions::mark_handler,
        turn::after_fork,
        turn::current_task,
    );
    Ok(())
}
