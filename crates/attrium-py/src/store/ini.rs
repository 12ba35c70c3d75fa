//! A `configparser` section. What it gives is not what it holds: it expands `%(name)s`, and falls back on `[DEFAULT]`.

use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use crate::ffi::intern;
use crate::support::errors::class_name;

type Any<'py> = Bound<'py, PyAny>;

pub struct Section<'py> {
    parser: Any<'py>,
    name: Any<'py>,
}

impl<'py> Section<'py> {
    pub fn of(mapping: &Any<'py>) -> PyResult<Option<Self>> {
        let py = mapping.py();
        // By name, so that other mappings do not have to import the module.
        if class_name(mapping) != "SectionProxy" {
            return Ok(None);
        }
        let Some(parser) = mapping.getattr_opt(intern!(py, "parser"))? else { return Ok(None) };
        Ok(Some(Self { parser, name: mapping.getattr(intern!(py, "name"))? }))
    }

    /// The section's own options, as they are written in the file. No public method tells them from the defaults.
    pub fn options(&self) -> PyResult<Any<'py>> {
        if self.name.eq(self.parser.getattr("default_section")?)? {
            return self.parser.call_method0("defaults");
        }
        self.parser.getattr("_sections")?.get_item(&self.name)
    }

    /// What [`Self::options`] calls an option.
    pub fn spelling(&self, option: &Any<'py>) -> PyResult<Any<'py>> {
        self.parser.call_method1("optionxform", (option,))
    }

    /// The option's text, if `error` says that it cannot be expanded.
    pub fn unexpandable(&self, option: &Any<'py>, error: &PyErr) -> PyResult<Option<Any<'py>>> {
        let py = option.py();
        if !error.is_instance(py, &py.import("configparser")?.getattr("InterpolationError")?) {
            return Ok(None);
        }
        let raw = [("raw", true)].into_py_dict(py)?;
        self.parser.call_method("get", (&self.name, option), Some(&raw)).map(Some)
    }
}
