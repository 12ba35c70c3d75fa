//! Fields whose values live outside the object.

mod call;
mod lifecycle;
mod mapping;
mod namespace;
mod record;
mod send;

use pyo3::prelude::*;

pub use call::CallStore;
pub use lifecycle::{StoreHandle, branch_off, create, supplies_value};
pub use record::{Record, fields_by_store, read_field, read_if_present, store_of, stores_of};
pub use send::{StoreTransactions, send};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<call::CallStore>()?;
    module.add_class::<StoreHandle>()?;
    module.add_class::<mapping::MappingStore>()?;
    module.add_class::<namespace::Namespace>()?;
    crate::add_functions!(module, record::declared_stores, record::check_store);
    Ok(())
}
