//! The extension module `attrium._core`.

mod cli;
mod containers;
mod errors;
mod ffi;
mod imports;
mod inspect;
mod missing;
mod model;
mod proxy;
mod react;
mod store;
mod validate;

use pyo3::prelude::*;

macro_rules! add_functions {
    ($module:expr, $($function:path),+ $(,)?) => {
        $($module.add_function(pyo3::wrap_pyfunction!($function, $module)?)?;)+
    };
}
pub(crate) use add_functions;

/// The classes whose instances can hold any object, and so each other.
const HOLDERS: [&str; 13] = [
    "Batch",
    "CallStore",
    "Computed",
    "Const",
    "Constraint",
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
    ffi::object::check_layouts(py)?;
    errors::load(py)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<missing::Missing>()?;
    module.add("MISSING", missing::missing(py)?)?;
    module.add_class::<validate::Constraint>()?;
    module.add_class::<validate::Validator>()?;
    add_functions!(module, cli::run_command);
    containers::register(module)?;
    inspect::register(module)?;
    model::register(module)?;
    proxy::register(module)?;
    react::register(module)?;
    store::register(module)?;
    for name in HOLDERS {
        ffi::limit_release_depth(module.getattr(name)?.cast()?);
    }
    // It would claim that each of these names is public.
    module.delattr("__all__")
}
