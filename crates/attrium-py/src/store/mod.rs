//! Fields whose values live outside the object.

mod call;
mod lifecycle;
mod mapping;
mod namespace;
mod record;
mod send;

use pyo3::prelude::*;

pub use lifecycle::{Handle, branch_off, create, supplies_value};
pub use record::{Record, read, read_if_present, require, store_of, stores_of};
pub use send::{StoreTransactions, send};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<call::CallStore>()?;
    module.add_class::<Handle>()?;
    module.add_class::<mapping::MappingStore>()?;
    module.add_class::<namespace::Namespace>()?;
    crate::add_functions!(module, lifecycle::attach, lifecycle::remove, record::declared_stores, record::require_store);
    Ok(())
}
