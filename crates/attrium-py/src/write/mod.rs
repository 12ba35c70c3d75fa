//! Assignment, construction and the methods of checked containers, with their fast paths.

pub mod assign;
pub mod construct;
mod container_methods;
mod container_writer;
mod dict;
mod direct;
mod inline_cache;
mod list;
mod set;
pub mod standalone;

use pyo3::prelude::*;

use crate::ffi::container::{self, Shape};

pub use construct::Origin;
pub use direct::write_directly;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("CheckedList", container::create_class(py, Shape::List, list::methods())?)?;
    module.add("CheckedDict", container::create_class(py, Shape::Dict, dict::methods())?)?;
    module.add("CheckedSet", container::create_class(py, Shape::Set, set::methods())?)
}
