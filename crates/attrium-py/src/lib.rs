//! The extension module `attrium._core`.

mod api;
mod class;
mod cli;
mod containers;
mod ffi;
mod graph;
mod inspect;
mod proxy;
mod schema;
mod state;
mod store;
mod support;
mod transaction;
mod validate;
mod write;

use pyo3::prelude::*;

use crate::support::{errors, missing, reimport};

macro_rules! add_functions {
    ($module:expr, $($function:path),+ $(,)?) => {
        $($module.add_function(pyo3::wrap_pyfunction!($function, $module)?)?;)+
    };
}
pub(crate) use add_functions;

/// The classes whose instances can hold any object, and so each other.
const HOLDERS: [&str; 14] = [
    "Checks",
    "CallStore",
    "Computed",
    "Const",
    "Constraint",
    "Edit",
    "Event",
    "Explanation",
    "Field",
    "MappingStore",
    "Namespace",
    "Validator",
    "StoreHandle",
    "Trace",
];

/// The native core of attrium. Import its names from `attrium`.
#[pymodule(gil_used = true)]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    if reimport::restore_first(module)? {
        return Ok(());
    }
    ffi::initialize(py)?;
    errors::load(py)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<missing::Missing>()?;
    module.add("MISSING", missing::missing(py)?)?;
    module.add_class::<validate::Constraint>()?;
    module.add_class::<validate::Validator>()?;
    add_functions!(module, cli::run_command, reimport::keep_package);
    write::register(module)?;
    inspect::register(module)?;
    class::register(module)?;
    proxy::register(module)?;
    api::register(module)?;
    store::register(module)?;
    for name in HOLDERS {
        ffi::limit_release_depth(module.getattr(name)?.cast()?);
    }
    // It would claim that each of these names is public.
    module.delattr("__all__")?;
    reimport::keep_core(module)
}
