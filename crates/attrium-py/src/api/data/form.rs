//! How the instances of a class appear in plain data.

use pyo3::prelude::*;
use pyo3::types::{
    PyBool, PyByteArray, PyBytes, PyDate, PyDateTime, PyDelta, PyDict, PyFloat, PyInt, PyString, PyTime, PyType,
};
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::FxHashMap;

use crate::ffi::model::is_model_class;
use crate::ffi::{class, intern};
use crate::schema::Schema;
use crate::support::imports::{COLLECTION, ENUM, LAYOUT_OF};
use crate::validate::Validator;

/// The classes that have a form in plain data, by what reads and writes it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Bool,
    Int,
    Float,
    Str,
    Bytes,
    DateTime,
    Date,
    Time,
    Duration,
    Decimal,
    Fraction,
    /// The class parses what `str` makes of an instance.
    Text,
    Enum,
    Model,
    /// A managed class whose schema knows all that is dumped.
    Managed,
    /// A dataclass, an attrs class or a named tuple.
    Record,
    /// A subclass of a container. Only a [`ClassPlan`] tells it from an unknown class.
    Collection,
    Unknown,
}

/// By name, so that none of these modules has to be imported.
const TEXT_CLASSES: [(&str, &str); 8] = [
    ("uuid", "UUID"),
    ("pathlib", "PurePath"),
    ("ipaddress", "IPv4Address"),
    ("ipaddress", "IPv6Address"),
    ("ipaddress", "IPv4Network"),
    ("ipaddress", "IPv6Network"),
    ("builtins", "complex"),
    ("zoneinfo", "ZoneInfo"),
];

impl Form {
    pub fn of(class: &Bound<'_, PyType>) -> PyResult<Self> {
        let py = class.py();
        if is_model_class(class) {
            return Ok(Self::Model);
        }
        let native = [
            (ENUM.get(py)?.cast::<PyType>()?.clone(), Self::Enum),
            (py.get_type::<PyBool>(), Self::Bool),
            (py.get_type::<PyInt>(), Self::Int),
            (py.get_type::<PyFloat>(), Self::Float),
            (py.get_type::<PyString>(), Self::Str),
            (py.get_type::<PyBytes>(), Self::Bytes),
            (py.get_type::<PyByteArray>(), Self::Bytes),
            (py.get_type::<PyDateTime>(), Self::DateTime),
            (py.get_type::<PyDate>(), Self::Date),
            (py.get_type::<PyTime>(), Self::Time),
            (py.get_type::<PyDelta>(), Self::Duration),
        ];
        if let Some((_, form)) = native.iter().find(|(base, _)| class::derives_from(class, base)) {
            return Ok(*form);
        }
        let has = |mark| class::lookup(class, &PyString::intern(py, mark)).is_some();
        let is_record = ["__dataclass_fields__", "__attrs_attrs__", "_field_defaults"].into_iter().any(has);
        if has("__attrium_keywords__") && (!is_record || dumps_each_declared_field(class)?) {
            return Ok(Self::Managed);
        }
        if is_record {
            return Ok(Self::Record);
        }
        for base in class::each_in_mro(class) {
            let module = base.module().map(|it| it.to_string()).unwrap_or_default();
            match (module.split('.').next().unwrap_or_default(), &*class::name(&base)) {
                ("decimal", "Decimal") => return Ok(Self::Decimal),
                ("fractions", "Fraction") => return Ok(Self::Fraction),
                known if TEXT_CLASSES.contains(&known) => return Ok(Self::Text),
                _ => {}
            }
        }
        Ok(Self::Unknown)
    }
}

/// A base or a subclass that is not managed may add fields of its own, and a private one may be a parameter.
fn dumps_each_declared_field(class: &Bound<'_, PyType>) -> PyResult<bool> {
    let (py, Some(schema)) = (class.py(), Schema::of(class)?) else { return Ok(false) };
    let is_dumped = |name: Bound<'_, PyAny>| {
        name.cast().ok().and_then(|name| schema.get().find(name)).is_some_and(|info| info.is_dumped)
    };
    if let Some(fields) = class::lookup(class, intern!(py, "__dataclass_fields__")) {
        return Ok(fields.cast::<PyDict>()?.keys().iter().all(is_dumped));
    }
    let Some(attributes) = class::lookup(class, intern!(py, "__attrs_attrs__")) else { return Ok(true) };
    attributes.try_iter()?.try_fold(true, |all, it| Ok(all && is_dumped(it?.getattr(intern!(py, "name"))?)))
}

/// What loading needs to know of a validator's class. The validator keeps it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct ClassPlan {
    pub class: Py<PyType>,
    pub form: Form,
    /// An enum's members, by those values that are strings.
    pub members: FxHashMap<Box<str>, Py<PyAny>>,
    /// For a class that is made by calling it. A model with the generated constructor is filled directly.
    pub layout: Option<Layout>,
}

/// From `attrium._layouts`.
#[derive(FromPyObject)]
pub struct Layout {
    /// Takes the values by their names. For a collection it takes the value of the one parameter.
    pub make: Py<PyAny>,
    pub parameters: Vec<Parameter>,
    /// Whether the constructor's errors may quote a secret.
    pub may_quote_secrets: bool,
}

#[derive(FromPyObject)]
pub struct Parameter {
    pub key: Py<PyString>,
    pub name: Py<PyString>,
    pub validator: Py<Validator>,
    pub is_required: bool,
    pub is_secret: bool,
    pub is_converted: bool,
    /// The converter, if it can be tried out before there is an object.
    pub converter: Option<Py<PyAny>>,
}

impl ClassPlan {
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of every object")]
    pub fn of<'py>(validator: &Bound<'py, Validator>, class: &Py<PyType>) -> PyResult<Bound<'py, Self>> {
        validator.get().memo(validator.py()).map_or_else(|| Self::make(validator, class.bind(validator.py())), Ok)
    }

    #[cold]
    fn make<'py>(validator: &Bound<'py, Validator>, class: &Bound<'py, PyType>) -> PyResult<Bound<'py, Self>> {
        let (py, form) = (class.py(), Form::of(class)?);
        let mut members = FxHashMap::default();
        if form == Form::Enum {
            for (value, member) in class.getattr(intern!(py, "_value2member_map_"))?.cast::<PyDict>()? {
                if let Ok(Ok(text)) = value.cast_exact::<PyString>().map(PyStringMethods::to_str) {
                    members.insert(text.into(), member.unbind());
                }
            }
        }
        let is_called = match form {
            Form::Managed | Form::Record => true,
            Form::Model => !crate::ffi::model::is_made_natively(class),
            Form::Unknown => !class::is_immutable(class) && class.is_subclass(COLLECTION.get(py)?).unwrap_or(false),
            _ => false,
        };
        let layout: Option<Layout> = if is_called { LAYOUT_OF.get(py)?.call1((class,))?.extract()? } else { None };
        let form = if form == Form::Unknown && layout.is_some() { Form::Collection } else { form };
        let plan = Bound::new(py, Self { class: class.clone().unbind(), form, members, layout })?;
        validator.get().remember(&plan);
        Ok(plan)
    }
}

#[pymethods]
impl ClassPlan {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.class)?;
        self.members.values().try_for_each(|member| visit.call(member))?;
        let Some(layout) = &self.layout else { return Ok(()) };
        visit.call(&layout.make)?;
        layout.parameters.iter().try_for_each(|it| visit.call(&it.validator).and_then(|()| visit.call(&it.converter)))
    }
}
