//! Building a model class, and making an ordinary class `@managed` or `@checked`.

mod builder;
mod checked;
mod guard;
mod hook;
mod managed;
mod native;
mod publish;

use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    native::register(module)?;
    module.add_class::<builder::ClassBuilder>()?;
    module.add_class::<checked::Checks>()?;
    module.add_class::<hook::Hook>()?;
    crate::add_functions!(
        module,
        guard::allows_class_write,
        guard::after_class_write,
        guard::allow_virtual_subclasses,
        guard::layout_of,
        managed::guard_attribute,
        managed::manage
    );
    Ok(())
}
