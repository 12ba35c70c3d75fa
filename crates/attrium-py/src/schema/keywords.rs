//! Class keywords, and how they are inherited.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict};

use crate::support::errors::{DefinitionError, brief};
use crate::support::store_protocol::require_store;

pub const FOR_MODELS: [&str; 7] = ["frozen", "eq", "order", "kw_only", "dict", "mixin", "store"];

/// The keywords of a class statement or of `@managed`, with those of the bases merged in.
#[expect(clippy::struct_excessive_bools, reason = "they are the user's independent options")]
pub struct Keywords {
    pub frozen: bool,
    pub eq: bool,
    pub order: bool,
    pub dict: bool,
    pub mixin: bool,
    pub sealed: bool,
    pub store: Option<Py<PyAny>>,
}

impl Keywords {
    /// `given` holds each class's own keywords in MRO order, the class's first.
    pub fn resolve(class_name: &str, given: &[Bound<'_, PyDict>]) -> PyResult<Self> {
        let mut keywords =
            Self { frozen: false, eq: true, order: false, dict: false, mixin: false, sealed: false, store: None };
        let mut a_base_is_frozen = false;
        for (distance, own) in given.iter().enumerate().rev() {
            for (name, value) in own.iter().collect::<Vec<_>>() {
                let name: String = name.extract()?;
                if name == "store" {
                    keywords.store = (!value.is_none())
                        .then(|| require_store(&value).map(|store| store.clone().unbind()))
                        .transpose()?;
                    continue;
                }
                let Ok(on) = value.cast::<PyBool>().map(PyBoolMethods::is_true) else {
                    return Err(DefinitionError::new_err(format!(
                        "{class_name}: {name} must be True or False, got {}",
                        brief(&value)
                    )));
                };
                match name.as_str() {
                    "frozen" if !on && a_base_is_frozen && distance == 0 => {
                        return Err(DefinitionError::new_err(format!(
                            "{class_name} cannot say frozen=False: it has a frozen base"
                        )));
                    }
                    "frozen" => a_base_is_frozen |= on,
                    "eq" => keywords.eq = on,
                    "order" => keywords.order = on,
                    "dict" => keywords.dict = on,
                    "sealed" => keywords.sealed = on,
                    "mixin" => keywords.mixin = on && distance == 0,
                    _ => {}
                }
            }
        }
        keywords.frozen = a_base_is_frozen;
        Ok(keywords)
    }
}

pub fn is_on(given: &Bound<'_, PyDict>, name: &str) -> PyResult<bool> {
    if given.is_empty() {
        return Ok(false);
    }
    given.get_item(name)?.map_or(Ok(false), |value| value.is_truthy())
}
