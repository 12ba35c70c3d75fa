//! Works out what a value is in plain data, and makes that data.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};
use rustc_hash::{FxHashMap, FxHashSet};

use super::collections::{Entries, entries_of};
use super::form::Form;
use super::loader::Any;
use super::problems::{Detail, Problem};
use super::times;
use crate::ffi::model::Instance;
use crate::ffi::proxy::Proxy;
use crate::ffi::{intern, object, stack};
use crate::schema::{FieldInfo, Schema};
use crate::state::ModelRef;
use crate::store;
use crate::support::errors::class_name;
use crate::support::imports::{DEQUE, INDEX, INTEGRAL, IS_AT_DEFAULT, RECORD_ENTRIES, SET, USER_LIST};
use crate::validate::{Kind, MAX_DEPTH, Validator};

/// Why a value cannot be dumped.
pub struct Failure<'py>(Box<Result<Problem<'py>, PyErr>>);

pub type Dumped<'py, T> = Result<T, Failure<'py>>;

impl From<PyErr> for Failure<'_> {
    #[cold]
    fn from(error: PyErr) -> Self {
        Self(Box::new(Err(error)))
    }
}

impl<'py> Failure<'py> {
    #[cold]
    pub fn because(why: &str) -> Self {
        Self(Box::new(Ok(Problem::new(Detail::Said(format!("cannot be dumped: {why}"))))))
    }

    #[cold]
    pub fn at(mut self, step: &Any<'py>) -> Self {
        self.0.iter_mut().for_each(|problem| problem.move_under(step, None));
        self
    }

    #[cold]
    pub fn in_field(mut self, obj: &Any<'py>, info: &FieldInfo) -> Self {
        let (class, name) = (obj.get_type(), info.name.bind(obj.py()));
        self.0.iter_mut().for_each(|it| {
            it.move_under(info.key.bind(obj.py()), Some((&class, name, !info.field.get().options().repr)));
        });
        self
    }

    #[cold]
    pub fn in_entry(mut self, obj: &Any<'py>, Entry { key, name, is_secret, .. }: &Entry<'py>) -> Self {
        self.0.iter_mut().for_each(|it| it.move_under(key, Some((&obj.get_type(), name, *is_secret))));
        self
    }

    pub fn into_error(self, root: &Any<'py>) -> PyErr {
        let name = if matches!(Form::of(&root.get_type()), Ok(Form::Model | Form::Managed | Form::Record)) {
            class_name(root)
        } else {
            "value".to_owned()
        };
        self.0
            .and_then(|problem| problem.into_error(root.py(), &name, false))
            .map_or_else(|error| error, PyErr::from_value)
    }
}

/// A value as plain data sees it, one level deep.
pub enum Shape<'py> {
    /// `None`, a `bool`, or an exact `int`, finite `float` or `str`.
    Atom(Any<'py>),
    /// A string, which is in [`Dumper::text`].
    Text,
    List(Bound<'py, PyList>),
    Mapping(Entries<'py>),
    Model(ModelRef<'py>),
    Record(Vec<Entry<'py>>),
}

/// A field of a dataclass or an attrs class, from `attrium._layouts`.
#[derive(FromPyObject)]
pub struct Entry<'py> {
    #[pyo3(item(0))]
    pub key: Bound<'py, PyString>,
    #[pyo3(item(1))]
    name: Bound<'py, PyString>,
    #[pyo3(item(2))]
    pub value: Any<'py>,
    #[pyo3(item(3))]
    is_secret: bool,
    /// Its validator, if it is at its default and those are left out.
    #[pyo3(item(4))]
    at_default: Option<Bound<'py, Validator>>,
}

pub struct Dumper<'py> {
    pub py: Python<'py>,
    pub keeps_defaults: bool,
    pub text: Vec<u8>,
    /// The containers that are being dumped, outermost first.
    open: Vec<usize>,
    /// Each class is held, so that its address stays its own.
    forms: FxHashMap<usize, (Any<'py>, Form)>,
}

impl<'py> Dumper<'py> {
    pub fn new(py: Python<'py>, keeps_defaults: bool) -> Self {
        Self { py, keeps_defaults, text: Vec::new(), open: Vec::new(), forms: FxHashMap::default() }
    }

    #[inline]
    pub fn shape(&mut self, value: &Any<'py>) -> Dumped<'py, Shape<'py>> {
        if value.is_exact_instance_of::<PyString>()
            || value.is_exact_instance_of::<PyInt>()
            || value.is_none()
            || value.is_instance_of::<PyBool>()
            || object::exact_float(value).is_some_and(f64::is_finite)
        {
            return Ok(Shape::Atom(value.clone()));
        }
        match value.cast::<PyList>() {
            Ok(list) => Ok(Shape::List(list.clone())),
            Err(_) => self.shape_by_class(value),
        }
    }

    fn shape_by_class(&mut self, value: &Any<'py>) -> Dumped<'py, Shape<'py>> {
        let py = self.py;
        stack::require_room(py)?;
        let form = if let Some((_, form)) = self.forms.get(&object::class_address(value)) {
            *form
        } else {
            let class = value.get_type();
            self.forms.entry(object::address(&class)).or_insert((class.clone().into_any(), Form::of(&class)?)).1
        };
        self.text.clear();
        let exact =
            |class: Bound<'py, pyo3::types::PyType>, method| class.call_method1(method, (value,)).map(Shape::Atom);
        Ok(match form {
            Form::Enum => self.shape(&value.getattr(intern!(py, "_value_"))?)?,
            Form::Bool | Form::Int => exact(py.get_type::<PyInt>(), intern!(py, "__int__"))?,
            Form::Str => exact(py.get_type::<PyString>(), intern!(py, "__str__"))?,
            Form::Float => match value.extract::<f64>()? {
                number if number.is_finite() => Shape::Atom(PyFloat::new(py, number).into_any()),
                number => {
                    return Err(Failure::because(if number.is_nan() {
                        "JSON has no NaN"
                    } else {
                        "JSON has no infinity"
                    }));
                }
            },
            Form::Bytes => {
                let bytes = py.get_type::<PyBytes>().call1((value,))?;
                self.text = STANDARD.encode(bytes.extract::<&[u8]>().map_err(PyErr::from)?).into_bytes();
                Shape::Text
            }
            Form::DateTime | Form::Date | Form::Time | Form::Duration => {
                times::write(value, &mut self.text).map(|()| Shape::Text)?
            }
            Form::Decimal if value.call_method0(intern!(py, "is_nan"))?.is_truthy()? => {
                return Err(Failure::because("it is NaN"));
            }
            Form::Decimal | Form::Fraction | Form::Text => self.shape(value.str()?.as_any())?,
            Form::Model | Form::Managed if let Some(model) = ModelRef::of(value)? => Shape::Model(model),
            Form::Record if !value.is_instance_of::<PyTuple>() => {
                let mut entries: Vec<Entry<'py>> =
                    RECORD_ENTRIES.get(py)?.call1((value, self.keeps_defaults))?.extract()?;
                entries.retain(|entry| entry.at_default.as_ref().is_none_or(is_tag));
                Shape::Record(entries)
            }
            _ => self.shape_of_other(value)?,
        })
    }

    fn shape_of_other(&mut self, value: &Any<'py>) -> Dumped<'py, Shape<'py>> {
        let py = self.py;
        let items = || PyList::new(py, value.try_iter()?.collect::<PyResult<Vec<_>>>()?);
        if Proxy::of(value).is_some() {
            return self.shape(&value.getattr(intern!(py, "__wrapped__"))?);
        }
        if let Some(entries) = entries_of(value)? {
            return Ok(Shape::Mapping(entries));
        }
        if value.is_instance_of::<PyTuple>()
            || value.is_instance(DEQUE.get(py)?)?
            || value.is_instance(USER_LIST.get(py)?)?
        {
            return Ok(Shape::List(items()?));
        }
        if value.is_instance_of::<PySet>()
            || value.is_instance_of::<PyFrozenSet>()
            || value.is_instance(SET.get(py)?)?
        {
            // Sorted where that is sure to work, so that a file does not change from run to run.
            let list = items()?;
            if list.iter().all(|it| it.is_exact_instance_of::<PyString>())
                || list.iter().all(|it| it.is_exact_instance_of::<PyInt>())
            {
                list.sort()?;
            }
            return Ok(Shape::List(list));
        }
        if value.is_instance(INTEGRAL.get(py)?)? {
            return self.shape(&INDEX.get(py)?.call1((value,))?);
        }
        Err(Failure::because(&format!("{} has no form in plain data", class_name(value))))
    }

    /// Dumps what the container holds.
    #[inline]
    pub fn inside<T>(
        &mut self,
        container: &Any<'py>,
        body: impl FnOnce(&mut Self) -> Dumped<'py, T>,
    ) -> Dumped<'py, T> {
        if self.open.contains(&object::address(container)) {
            return Err(Failure::because("it holds itself, in a cycle"));
        }
        if self.open.len() >= MAX_DEPTH as usize {
            return Err(Failure::because(&format!("it is nested more than {MAX_DEPTH} deep")));
        }
        stack::require_room(self.py)?;
        self.open.push(object::address(container));
        let outcome = body(self);
        self.open.pop();
        outcome
    }

    /// Calls `each` with the value of each field that is dumped.
    #[inline]
    pub fn each_field(
        &mut self,
        model: &ModelRef<'py>,
        mut each: impl FnMut(&mut Self, &FieldInfo, &Any<'py>) -> Dumped<'py, ()>,
    ) -> Dumped<'py, ()> {
        let mut reader = store::FieldReader::new(model);
        for info in model.schema().fields.iter().filter(|info| info.is_dumped) {
            if let Some(value) = reader.read(info)?
                && (self.keeps_defaults || !is_at_default(model, info, &value)?)
            {
                each(self, info, &value).map_err(|failure| failure.in_field(model.obj(), info))?;
            }
        }
        Ok(())
    }

    /// The mapping's entries with strings for keys.
    pub fn with_text_keys(&mut self, mut entries: Entries<'py>) -> Dumped<'py, Entries<'py>> {
        if entries.iter().all(|(key, _)| key.is_exact_instance_of::<PyString>()) {
            return Ok(entries);
        }
        let mut seen = FxHashSet::default();
        for (key, _) in &mut entries {
            let text = match self.shape(key).map_err(|failure| failure.at(key))? {
                Shape::Atom(atom) if atom.is_none() => "null".to_owned(),
                Shape::Atom(atom) if atom.is_instance_of::<PyBool>() => atom.is_truthy()?.to_string(),
                Shape::Atom(atom) => atom.str()?.to_str()?.to_owned(),
                Shape::Text => String::from_utf8_lossy(&self.text).into_owned(),
                _ => return Err(Failure::because(&format!("a {} cannot be written as a key", class_name(key))).at(key)),
            };
            let spelt = PyString::new(self.py, &text).into_any();
            if !seen.insert(text) {
                return Err(Failure::because("as a string it is a repeated key").at(key));
            }
            *key = spelt;
        }
        Ok(entries)
    }

    pub fn data(&mut self, value: &Any<'py>) -> Dumped<'py, Any<'py>> {
        let py = self.py;
        match self.shape(value)? {
            Shape::Atom(atom) => Ok(atom),
            Shape::Text => Ok(object::new_string(py, &String::from_utf8_lossy(&self.text))?),
            Shape::List(items) => self.inside(value, |this| {
                let list = PyList::empty(py);
                for (index, item) in items.iter().enumerate() {
                    list.append(this.data(&item).map_err(|failure| failure.at(&PyInt::new(py, index)))?)?;
                }
                Ok(list.into_any())
            }),
            Shape::Mapping(entries) => self.inside(value, |this| {
                let dict = PyDict::new(py);
                for (key, item) in this.with_text_keys(entries)? {
                    dict.set_item(&key, this.data(&item).map_err(|failure| failure.at(&key))?)?;
                }
                Ok(dict.into_any())
            }),
            Shape::Record(entries) => self.inside(value, |this| {
                let dict = PyDict::new(py);
                for entry in &entries {
                    dict.set_item(
                        &entry.key,
                        this.data(&entry.value).map_err(|failure| failure.in_entry(value, entry))?,
                    )?;
                }
                Ok(dict.into_any())
            }),
            Shape::Model(model) => self.inside(value, |this| {
                let dict = PyDict::new(py);
                this.each_field(&model, |this, info, item| Ok(dict.set_item(&info.key, this.data(item)?)?))?;
                Ok(dict.into_any())
            }),
        }
    }
}

/// The schema of a model whose fields can be read straight from its slots.
#[inline]
pub fn plain_schema<'py>(instance: &Instance<'py>) -> Option<Bound<'py, Schema>> {
    let is_allowed = crate::ffi::fast_path::is_enabled() && !crate::ffi::recording::is_recording();
    instance.class_data::<Schema>().filter(|schema| is_allowed && !schema.get().has_stores)
}

/// A field with one possible value is there to tell the members of a union apart, so a dump must keep it.
fn is_tag(validator: &Bound<'_, Validator>) -> bool {
    matches!(&Validator::bare(validator).get().kind, Kind::Literal(values) if values.len() == 1)
}

fn is_at_default<'py>(model: &ModelRef<'py>, info: &FieldInfo, value: &Any<'py>) -> PyResult<bool> {
    let (py, binding) = (model.py(), info.field.get().binding()?);
    let default = binding.compiled(py)?.shared_default().map(|default| default.bind(py));
    if is_tag(binding.compiled(py)?.validator.bind(py)) {
        return Ok(false);
    }
    match default.and_then(|default| object::are_equal(default, value).filter(|_| !value.is_instance_of::<PyFloat>())) {
        Some(is_equal) => Ok(is_equal),
        None => IS_AT_DEFAULT.get(py)?.call1((model.obj(), &info.field, value, default))?.is_truthy(),
    }
}

/// For the pydantic adapter, and for a managed dataclass.
#[pyfunction(signature = (obj, /))]
pub fn fields_at_default(obj: &Any<'_>) -> PyResult<Vec<Py<PyString>>> {
    let (model, mut names) = (ModelRef::require(obj, "dump()")?, Vec::new());
    for info in &model.schema().fields {
        if store::read_field(&model, info)?.map_or(Ok(false), |value| is_at_default(&model, info, &value))? {
            names.push(info.name.clone_ref(obj.py()));
        }
    }
    Ok(names)
}
