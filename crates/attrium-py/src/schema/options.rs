//! What `field(...)` was told.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::object;
use crate::support::errors::{DefinitionError, brief, suggestion};
use crate::support::functions::refuse_async;
use crate::support::missing::is_missing;
use crate::support::store_protocol::require_store;
use crate::validate::Constraint;

const CONSTRAINTS: [&str; 8] = ["gt", "ge", "lt", "le", "multiple_of", "min_len", "max_len", "pattern"];
const OTHERS: [&str; 18] = [
    "alias",
    "metadata",
    "derive",
    "default",
    "default_factory",
    "converter",
    "check",
    "readonly",
    "deletable",
    "weak",
    "key",
    "store",
    "init",
    "repr",
    "compare",
    "kw_only",
    "doc",
    "type",
];
/// How the annotation reader passes `Final` on. No call can spell it by accident.
const FINAL: &str = "Final[...]";

/// Where `field(store=...)` asks for the value to be kept.
#[derive(Default)]
pub enum StorageOption {
    /// In the class's store if it has one, else on the object.
    #[default]
    Inherited,
    Object,
    Store(Py<PyAny>),
}

/// The keywords of `field(...)`, parsed.
#[expect(clippy::struct_excessive_bools, reason = "they are the user's independent options")]
pub struct Options {
    /// The keywords as given, for merging and pickling.
    pub given: Py<PyDict>,
    pub default: Option<Py<PyAny>>,
    pub default_factory: Option<Py<PyAny>>,
    pub derive: Option<Py<PyAny>>,
    pub comparator: Option<Py<PyAny>>,
    pub alias: Option<Py<PyString>>,
    pub constraints: Vec<Py<Constraint>>,
    pub converter: Option<Py<PyAny>>,
    pub checks: Vec<Py<Constraint>>,
    pub checked_type: Option<Py<PyAny>>,
    pub storage: StorageOption,
    pub doc: Option<String>,
    pub readonly: bool,
    pub set_once: bool,
    pub deletable: bool,
    pub weak: bool,
    pub key: bool,
    /// `None` leaves it to the name: a private field is no parameter.
    pub init: Option<bool>,
    pub repr: bool,
    pub compare: bool,
    pub kw_only: bool,
}

impl Options {
    /// Takes over `given`, which the caller must not change afterwards.
    pub fn parse(given: &Bound<'_, PyDict>) -> PyResult<Self> {
        let mut options = Self {
            given: given.clone().unbind(),
            default: None,
            default_factory: None,
            derive: None,
            comparator: None,
            alias: None,
            constraints: Vec::new(),
            converter: None,
            checks: Vec::new(),
            checked_type: None,
            storage: StorageOption::default(),
            doc: None,
            readonly: false,
            set_once: false,
            deletable: true,
            weak: false,
            key: false,
            init: None,
            repr: true,
            compare: true,
            kw_only: false,
        };
        for (name, value) in given.iter().collect::<Vec<_>>() {
            options.take(name.cast()?, value)?;
        }
        let stored = matches!(options.storage, StorageOption::Store(_));
        let clash = match () {
            () if options.default.is_some() && options.default_factory.is_some() => "default and default_factory",
            () if options.derive.is_some() && (options.default.is_some() || options.default_factory.is_some()) => {
                "a default and derive"
            }
            () if options.weak && stored => "weak and store",
            () if options.key && stored => "key and store",
            () if options.key && options.weak => "key and weak",
            () => return Ok(options),
        };
        Err(DefinitionError::new_err(format!("a field cannot have both {clash}")))
    }

    fn take(&mut self, keyword: &Bound<'_, PyString>, value: Bound<'_, PyAny>) -> PyResult<()> {
        let py = value.py();
        let name = &*keyword.to_string_lossy();
        let wrong = |wanted: &str| DefinitionError::new_err(format!("{name} must be {wanted}, got {}", brief(&value)));
        let flag = || value.cast::<PyBool>().map(PyBoolMethods::is_true).map_err(|_| wrong("True or False"));
        let function = || if value.is_callable() { Ok(Some(value.clone().unbind())) } else { Err(wrong("callable")) };
        if matches!(name, "converter" | "derive" | "compare" | "default_factory") && value.is_callable() {
            refuse_async(name, &value)?;
        }
        match name {
            "readonly" => self.readonly = flag()?,
            "deletable" => self.deletable = flag()?,
            "weak" => self.weak = flag()?,
            "key" => self.key = flag()?,
            "init" => self.init = Some(flag()?),
            "repr" => self.repr = flag()?,
            "compare" if value.is_callable() => self.comparator = function()?,
            "compare" => self.compare = flag().map_err(|_| wrong("True or False, or a function of two values"))?,
            "kw_only" => self.kw_only = flag()?,
            FINAL => self.set_once = flag()?,
            _ if !CONSTRAINTS.contains(&name) && !OTHERS.contains(&name) => {
                let hint = suggestion(keyword, CONSTRAINTS.iter().chain(&OTHERS).map(ToString::to_string));
                return Err(PyTypeError::new_err(format!("field() has no option {}{hint}", brief(keyword))));
            }
            _ if is_missing(&value) => {}
            "default" => self.default = Some(value.unbind()),
            "type" => self.checked_type = Some(value.unbind()),
            "store" if value.is_none() => self.storage = StorageOption::Object,
            "store" => self.storage = StorageOption::Store(require_store(&value)?.clone().unbind()),
            _ if value.is_none() => {}
            "default_factory" => self.default_factory = function()?,
            "converter" => self.converter = function()?,
            "derive" => self.derive = function()?,
            "alias" => self.alias = Some(object::interned(value.cast().map_err(|_| wrong("a str"))?)?.unbind()),
            "metadata" => {
                let copy = PyDict::new(py);
                copy.update(value.cast().map_err(|_| wrong("a mapping"))?)?;
                self.given.bind(py).set_item(name, copy)?;
            }
            "doc" => {
                self.doc = Some(value.cast::<PyString>().map_err(|_| wrong("a str"))?.to_string_lossy().into_owned());
            }
            "check" if value.is_callable() => self.checks.push(Py::new(py, Constraint::new(name, &value)?)?),
            "check" => {
                for predicate in value.try_iter().map_err(|_| wrong("a predicate or several"))? {
                    self.checks.push(Py::new(py, Constraint::new(name, &predicate?)?)?);
                }
                // A generator would be empty when the options are next read.
                let predicates = self.checks.iter().map(|check| check.get().operand(py));
                self.given.bind(py).set_item(name, pyo3::types::PyTuple::new(py, predicates)?)?;
            }
            _ => self.constraints.push(Py::new(py, Constraint::new(name, &value)?)?),
        }
        Ok(())
    }

    pub fn own_store(&self) -> Option<&Py<PyAny>> {
        if let StorageOption::Store(store) = &self.storage { Some(store) } else { None }
    }

    pub fn is_readonly(&self) -> bool {
        self.readonly || self.set_once || self.key
    }

    pub fn has_default(&self) -> bool {
        self.default.is_some() || self.default_factory.is_some() || self.derive.is_some()
    }

    /// Whether the validator alone decides what is kept.
    pub fn only_has_validator(&self) -> bool {
        self.converter.is_none() && self.checks.is_empty() && !self.weak
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.given)?;
        for object in
            [&self.default, &self.default_factory, &self.derive, &self.comparator, &self.converter, &self.checked_type]
        {
            visit.call(object)?;
        }
        if let StorageOption::Store(store) = &self.storage {
            visit.call(store)?;
        }
        self.constraints.iter().chain(&self.checks).try_for_each(|constraint| visit.call(constraint))
    }
}

/// Lays `later` over `merged`. Each kind of default replaces the others.
pub fn overlay(merged: &Bound<'_, PyDict>, later: &Bound<'_, PyDict>) -> PyResult<()> {
    let py = merged.py();
    let defaults = [
        crate::ffi::intern!(py, "default"),
        crate::ffi::intern!(py, "default_factory"),
        crate::ffi::intern!(py, "derive"),
    ];
    if !merged.is_empty() && defaults.iter().any(|name| later.contains(name).unwrap_or(false)) {
        for name in defaults {
            if merged.contains(name)? {
                merged.del_item(name)?;
            }
        }
    }
    merged.update(later.as_mapping())
}
