//! Fields whose values live outside the object.

mod call;
mod ini;
mod lifecycle;
mod location;
mod mapping;
mod namespace;
mod pending;
mod readers;
mod reading;
mod record;
mod send;

use pyo3::prelude::*;

pub use call::CallStore;
pub use lifecycle::{StoreHandle, branch_off, create, delete, supplies_value};
pub use pending::{enrol, twins, withdraw};
pub use readers::{Reader, readers};
pub use reading::{BEFORE_READ, FieldReader, Found, read_field, read_if_present};
pub use record::{Record, class_store, fields_by_store, store_of, stores_of};
pub use send::{StoreTransactions, send};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<call::CallStore>()?;
    module.add_class::<StoreHandle>()?;
    module.add_class::<mapping::MappingStore>()?;
    module.add_class::<namespace::Namespace>()?;
    crate::add_functions!(module, record::declared_stores, record::check_store, record::describe_record);
    Ok(())
}
