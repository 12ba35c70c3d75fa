//! A second import. The extension's classes exist once in a process, so it gets the modules of the first.

use pyo3::exceptions::PyImportError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::ffi::{GilCell, GilOnce};

/// The extension, with the `sys.modules` of the interpreter that it belongs to.
static CORE: GilOnce<(Py<PyModule>, Py<PyAny>)> = GilOnce::new();
static PACKAGE: GilCell<Option<Py<PyModule>>> = GilCell::new(None);

pub fn keep_core(core: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = core.py();
    CORE.get_or_try_init(py, || Ok((core.clone().unbind(), py.import("sys")?.getattr("modules")?.unbind()))).map(drop)
}

/// Takes note of the package, once all of it has been imported.
#[pyfunction(signature = (package, /))]
pub fn keep_package(py: Python<'_>, package: Py<PyModule>) {
    PACKAGE.replace(py, Some(package));
}

/// Puts the first import back in `sys.modules`, where the import system looks for its result. `false` if this is the first.
pub fn restore_first(new: &Bound<'_, PyModule>) -> PyResult<bool> {
    let py = new.py();
    let Some((core, modules)) = CORE.get(py) else { return Ok(false) };
    if !py.import("sys")?.getattr("modules")?.is(modules) {
        return Err(PyImportError::new_err(
            "attrium is in use in another interpreter, and a process can have it only once",
        ));
    }
    let modules = modules.bind(py).cast::<PyDict>()?;
    let mut waiting = vec![core.bind(py).clone()];
    waiting.extend(PACKAGE.with(py, |package| package.as_ref().map(|package| package.bind(py).clone())));
    while let Some(module) = waiting.pop() {
        let name = module.name()?;
        modules.set_item(&name, &module)?;
        for (key, value) in module.dict().copy()? {
            let is_child =
                |child: &Bound<'_, PyModule>| child.name().is_ok_and(|own| own == format!("{name}.{key}").as_str());
            waiting.extend(value.cast_into().ok().filter(is_child));
        }
    }
    Ok(true)
}
