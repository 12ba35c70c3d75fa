//! Assignment, construction and the methods of checked containers, with their fast paths.

pub mod assign;
mod class_change;
pub mod construct;
mod container_methods;
mod container_writer;
mod dict;
pub mod fast;
mod inline_cache;
mod list;
pub mod permission;
pub mod pipeline;
pub mod replay;
mod set;
pub mod standalone;

use pyo3::prelude::*;

use crate::ffi::container::{self, Shape};

pub use pipeline::Request;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    module.add("CheckedList", container::create_class(py, Shape::List, list::methods())?)?;
    module.add("CheckedDict", container::create_class(py, Shape::Dict, dict::methods())?)?;
    module.add("CheckedSet", container::create_class(py, Shape::Set, set::methods())?)
}
