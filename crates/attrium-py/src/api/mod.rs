//! The functions, descriptors and special methods that users call.

mod asdict;
mod batch;
pub mod compare;
pub mod computed;
pub mod copying;
mod delegate;
mod field;
pub mod pickling;
mod records;
pub mod replace;
pub mod repr;

use pyo3::prelude::*;

use crate::ffi::descriptor;
use crate::graph::{change, observe};
use crate::schema::{Computed, Const, Delegate, Field, constant, reactions};
use crate::state::wait;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("Change", change::create_class(module)?)?;
    module.add_class::<batch::Batch>()?;
    module.add_class::<Computed>()?;
    module.add_class::<Const>()?;
    module.add_class::<Delegate>()?;
    module.add_class::<Field>()?;
    module.add_class::<observe::Subscription>()?;
    descriptor::complete::<Computed>(py)?;
    descriptor::complete::<Delegate>(py)?;
    descriptor::complete::<Field>(py)?;
    descriptor::speed_up_writes::<Field>(py);
    crate::add_functions!(
        module,
        asdict::asdict,
        batch::batch,
        batch::update,
        compare::ordered,
        computed::computed,
        constant::constant,
        delegate::delegate,
        field::field,
        field::fields,
        field::restore_field,
        observe::observe,
        pickling::blank,
        pickling::export_state,
        pickling::import_state,
        reactions::invariant,
        reactions::mark_handler,
        records::attach,
        records::remove,
        replace::replace,
        wait::after_fork,
        wait::current_task
    );
    Ok(())
}
