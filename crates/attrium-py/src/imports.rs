//! Python objects that the extension uses, imported on first need to keep `import attrium` quick.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

pub struct Import {
    module: &'static str,
    name: &'static str,
    found: PyOnceLock<Py<PyAny>>,
}

impl Import {
    pub const fn new(module: &'static str, name: &'static str) -> Self {
        Self { module, name, found: PyOnceLock::new() }
    }

    pub fn get<'py>(&self, py: Python<'py>) -> PyResult<&Bound<'py, PyAny>> {
        if let Some(found) = self.found.get(py) {
            return Ok(found.bind(py));
        }
        // Imported outside the lock: an import runs code that may come back here.
        let found = py.import(self.module)?.getattr(self.name)?.unbind();
        Ok(self.found.get_or_init(py, || found).bind(py))
    }
}

pub static COLLECTION: Import = Import::new("collections.abc", "Collection");
pub static DEEPCOPY: Import = Import::new("copy", "deepcopy");
pub static INTEGRAL: Import = Import::new("numbers", "Integral");
pub static ITERATOR: Import = Import::new("collections.abc", "Iterator");
pub static METHOD_TYPE: Import = Import::new("types", "MethodType");
pub static NUMBER: Import = Import::new("numbers", "Number");
