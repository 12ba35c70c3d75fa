//! The functions, descriptors and special methods that users call.

mod asdict;
mod batch;
pub mod compare;
mod computed;
pub mod copying;
mod data;
mod delegate;
mod edit;
mod field;
mod history;
pub mod pickling;
mod records;
pub mod replace;
pub mod repr;
mod subscription;
mod tracking;

use pyo3::prelude::*;

use crate::containers::Edit;
use crate::ffi::{context, descriptor, fast_path};
use crate::graph::change;
use crate::schema::{Computed, Const, Delegate, Field, constant, reactions};
use crate::state::{Effect, History, node};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("Change", change::create_class(module)?)?;
    batch::install(module)?;
    data::register(module)?;
    crate::store::BEFORE_READ.get_or_init(|| crate::transaction::join_store);
    module.add_class::<Computed>()?;
    module.add_class::<Const>()?;
    module.add_class::<Delegate>()?;
    module.add_class::<Field>()?;
    module.add_class::<Edit>()?;
    module.add_class::<Effect>()?;
    module.add_class::<History>()?;
    module.add_class::<history::Group>()?;
    module.add_class::<subscription::Subscription>()?;
    module.add_class::<tracking::Untracked>()?;
    descriptor::complete::<Computed>(py)?;
    descriptor::complete::<Delegate>(py)?;
    descriptor::complete::<Field>(py)?;
    descriptor::speed_up_writes::<Field>(py);
    crate::add_functions!(
        module,
        asdict::asdict,
        batch::capture,
        compare::ordered,
        computed::computed,
        constant::constant,
        delegate::delegate,
        field::field,
        field::fields,
        field::restore_field,
        subscription::add_observer,
        tracking::pause_recording,
        tracking::start_effect,
        tracking::touch,
        pickling::blank,
        pickling::export_state,
        pickling::import_state,
        reactions::invariant,
        reactions::mark_handler,
        records::attach,
        records::attach_all,
        records::enclosing_batches,
        records::ensure,
        records::remove,
        replace::replace,
        replace::fill,
        crate::transaction::after_fork,
        crate::transaction::before_fork,
        context::running_task,
        fast_path::fast_paths_taken,
        node::node_count
    );
    Ok(())
}
