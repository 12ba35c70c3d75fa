//! Classes with declared fields: how they are defined, built, written and compared.

mod asdict;
mod builder;
mod class_guard;
mod compare;
mod constant;
pub mod construct;
mod copying;
mod delegate;
mod field;
mod inline_cache;
mod keywords;
mod managed;
mod model_ref;
mod name_table;
mod native;
mod options;
mod pickling;
mod publish;
mod replace;
mod repr;
mod schema;
mod standalone;
mod validate;
mod weak;
pub mod write;

use pyo3::prelude::*;

pub use constant::Const;
pub use delegate::Delegate;
pub use field::{Binding, Field};
pub use managed::declared_fields;
pub use model_ref::ModelRef;
pub use schema::{FieldInfo, Schema, Storage};
pub use standalone::dict_of;
pub use validate::ValueSource;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    native::register(module)?;
    module.add_class::<Const>()?;
    module.add_class::<Delegate>()?;
    crate::ffi::descriptor::complete::<Delegate>(module.py())?;
    module.add_class::<Field>()?;
    module.add_class::<builder::ClassBuilder>()?;
    crate::ffi::descriptor::complete::<Field>(module.py())?;
    crate::ffi::descriptor::speed_up_writes::<Field>(module.py());
    crate::add_functions!(
        module,
        asdict::asdict,
        class_guard::allows_class_write,
        class_guard::after_class_write,
        class_guard::allow_virtual_subclasses,
        class_guard::layout_of,
        compare::ordered,
        constant::constant,
        delegate::delegate,
        field::field,
        field::restore_field,
        managed::guard_attribute,
        managed::manage,
        managed::run_init,
        pickling::blank,
        pickling::export_state,
        pickling::import_state,
        replace::replace,
        schema::fields,
    );
    Ok(())
}
