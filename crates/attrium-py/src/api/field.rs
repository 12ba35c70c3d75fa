//! `Field` as Python sees it: a descriptor, and a description of itself.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMappingProxy, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::descriptor::{Getter, Setter};
use crate::ffi::model::Instance;
use crate::ffi::proxy::Proxy;
use crate::ffi::recording::is_recording;
use crate::ffi::reflect::CallSite;
use crate::ffi::{class, intern, object};
use crate::schema::{Field, Schema, StorageOption, ValueSource, declared_fields, overlay};
use crate::state::ModelRef;
use crate::store;
use crate::support::dicts::dict_of;
use crate::support::errors::{brief, unset};
use crate::support::imports::{ANNOTATION_OF, IS_REQUIRED, RESTORE_FIELD};
use crate::support::missing::{is_missing, or_missing};
use crate::validate::{Constraint, Validator};
use crate::write::{assign, standalone};

/// Declare a field's default, constraints and options.
///
/// >>> class Line(Model):
/// ...     qty: int = field(default=1, ge=0)
/// >>> Line().qty
/// 1
#[pyfunction]
#[pyo3(
    signature = (**options),
    text_signature = "(*, default=..., default_factory=None, gt=None, ge=None, lt=None, le=None, multiple_of=None, \
        min_len=None, max_len=None, pattern=None, converter=None, check=None, readonly=False, deletable=True, weak=False, \
        key=False, store=..., init=True, repr=True, compare=True, kw_only=False, doc=None, type=..., \
        alias=None, metadata=None, derive=None)"
)]
pub fn field(py: Python<'_>, options: Option<Bound<'_, PyDict>>) -> PyResult<Field> {
    Field::unbound(&options.map_or_else(|| Ok(PyDict::new(py)), |options| options.copy())?)
}

#[pyfunction]
#[pyo3(signature = (options, binding, /))]
pub fn restore_field<'py>(
    options: &Bound<'py, PyDict>,
    binding: Option<(Bound<'py, PyType>, Bound<'py, PyString>, Bound<'py, PyAny>)>,
) -> PyResult<Field> {
    let field = Field { restored: true, ..Field::unbound(&options.copy()?)? };
    if let Some((owner, name, annotation)) = binding {
        field.bind(&owner, &name, &annotation, &options.copy()?)?;
    }
    Ok(field)
}

impl Getter for Field {
    /// `@dataclass` would take the field for a default, which a required one does not have.
    fn on_class<'py>(this: &Bound<'py, Self>, class: &Bound<'py, PyAny>) -> PyResult<()> {
        let py = this.py();
        let Some(binding) = this.get().binding_if_any().filter(|it| !it.options.has_default()) else { return Ok(()) };
        let Some(caller) = CallSite::current(py) else { return Ok(()) };
        if caller.code().bind(py).getattr(intern!(py, "co_name"))?.eq(intern!(py, "_get_field"))?
            && IS_REQUIRED.get(py)?.call1((class, &binding.name))?.is_truthy()?
        {
            return Err(unset(class, binding.name.bind(py)));
        }
        Ok(())
    }

    #[inline]
    fn fast_get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        let binding = this.get().binding.get()?;
        if binding.options.weak
            || matches!(binding.options.storage, StorageOption::Store(_))
            || Instance::of(obj).is_some()
            || is_recording()
        {
            return None;
        }
        object::instance_dict(obj).ok()??.get_item(&binding.name).ok()?.filter(|value| !is_missing(value))
    }

    fn get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let name = this.get().binding()?.name.bind(obj.py());
        let value = match &ModelRef::of(obj)? {
            Some(model) if let Some(info) = model.schema().find(name) => store::read_field(model, info)?,
            _ => standalone::read(this, obj)?,
        };
        value.ok_or_else(|| unset(obj, name))
    }
}

impl Setter for Field {
    #[inline]
    fn fast_set<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        value: &Bound<'py, PyAny>,
    ) -> Option<PyResult<()>> {
        this.get().inline_cache.write(this.get().binding.get()?, obj, value)
    }

    fn set<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>, value: Option<&Bound<'py, PyAny>>) -> PyResult<()> {
        assign::through_descriptor(this, obj, value)?;
        this.get().inline_cache.learn(this, obj)
    }
}

#[pymethods]
impl Field {
    fn __set_name__(this: &Bound<'_, Self>, owner: &Bound<'_, PyType>, name: &Bound<'_, PyString>) -> PyResult<()> {
        let py = this.py();
        let annotation = ANNOTATION_OF.get(py)?.call1((owner, name))?;
        let merged = annotation.getattr(intern!(py, "options"))?.cast::<PyDict>()?.copy()?;
        overlay(&merged, this.get().options().given.bind(py))?;
        let field = if this.get().binding.get().is_none() {
            this.get().bind(owner, name, &annotation, &merged).map(|()| this.clone())?
        } else {
            // One `field()` under two names, or in two classes, is two fields.
            let copy = Self::bound_with(owner, name, &annotation, &merged)?;
            class::force_attribute(owner, name, Some(&copy))?;
            copy
        };
        Self::compile_if_resolvable(&field).map(drop)
    }

    fn __get__<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        _class: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if obj.is_none() { Ok(this.clone().into_any()) } else { Self::get(this, obj) }
    }

    fn __set__<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> PyResult<()> {
        assign::through_descriptor(this, obj, Some(value))
    }

    fn __delete__<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<()> {
        assign::through_descriptor(this, obj, None)
    }

    #[getter]
    fn name(&self) -> Option<&Py<PyString>> {
        self.binding.get().map(|binding| &binding.name)
    }

    #[getter(r#type)]
    fn hint<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyAny>> {
        let py = this.py();
        let binding = this.get().binding()?;
        Self::compile_if_resolvable(this)?;
        match &binding.options.checked_type {
            Some(given) => Ok(given.bind(py).clone()),
            None => binding.annotation.bind(py).getattr(intern!(py, "hint")),
        }
    }

    #[getter]
    fn default<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        or_missing(py, self.options().default.as_ref().map(|default| default.bind(py).clone()))
    }

    #[getter]
    fn default_factory(&self) -> Option<&Py<PyAny>> {
        self.options().default_factory.as_ref()
    }

    #[getter]
    fn doc(&self) -> Option<&str> {
        self.options().doc.as_deref()
    }

    #[getter]
    fn alias(&self) -> Option<&Py<PyString>> {
        self.options().alias.as_ref()
    }

    #[getter]
    fn metadata<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyMappingProxy>> {
        let given = self.options().given.bind(py).get_item(intern!(py, "metadata"))?.and_then(|it| it.cast_into().ok());
        Ok(PyMappingProxy::new(py, given.unwrap_or_else(|| PyDict::new(py)).as_mapping()))
    }

    #[getter(_docstring)]
    fn docstring(&self) -> Option<&str> {
        self.doc()
    }

    #[getter]
    fn init(&self, py: Python<'_>) -> bool {
        self.options().init.unwrap_or_else(|| !self.is_private(py))
    }

    #[getter]
    fn kw_only(&self, py: Python<'_>) -> bool {
        self.is_keyword_only(py)
    }

    #[getter]
    fn repr(&self, py: Python<'_>) -> bool {
        self.options().repr && !self.options().weak && !self.is_private(py)
    }

    #[getter]
    fn readonly(&self) -> bool {
        self.options().is_readonly()
    }

    #[getter]
    fn key(&self) -> bool {
        self.options().key
    }

    /// The keywords that the field was declared with.
    #[getter]
    fn given<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.options().given.bind(py).copy()
    }

    /// Puts back a value from a copy or a pickle, on a class that is not managed.
    fn _load<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> PyResult<()> {
        if is_missing(value) {
            return dict_of(obj)?.set_item(&this.get().binding()?.name, value);
        }
        let value = this.get().open(value.clone());
        standalone::put(this, obj, &Self::validate(this, Some(obj), &value, ValueSource::Loaded)?)
    }

    fn _validator(&self, py: Python<'_>) -> PyResult<&Py<Validator>> {
        Ok(&self.binding()?.compiled(py)?.validator)
    }

    /// `validator` under this declaration's constraints, for `field()` inside `Annotated`.
    fn _constrain<'py>(&self, validator: Bound<'py, Validator>) -> PyResult<Bound<'py, Validator>> {
        let py = validator.py();
        let mut all = self.options().constraints.iter().chain(&self.options().checks);
        all.try_fold(validator, |validator, constraint: &Py<Constraint>| {
            Validator::constrain(&validator, constraint.bind(py))
        })
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        self.binding.get().map_or_else(
            || "<field>".to_owned(),
            |it| format!("<field {}.{}>", class::name(it.owner.bind(py)), it.name),
        )
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let py = this.py();
        if this.get().binding.get().is_some() {
            // The annotation travels with the names that it turned out to need.
            Self::compile_if_resolvable(this)?;
        }
        let binding = this.get().binding.get().map(|it| (&it.owner, &it.name, &it.annotation));
        (RESTORE_FIELD.get(py)?, (&this.get().options().given, binding)).into_pyobject(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.options.traverse(visit)?;
        let Some(binding) = self.binding.get() else { return Ok(()) };
        visit.call(&binding.owner)?;
        visit.call(&binding.annotation)?;
        binding.options.traverse(visit)?;
        binding.compiled.get().map_or(Ok(()), |compiled| compiled.traverse(visit))
    }
}

/// Map each field's name to a read-only description of it.
///
/// >>> class Line(Model):
/// ...     qty: int = field(default=1, doc="How many")
/// >>> fields(Line)["qty"].doc
/// 'How many'
#[pyfunction(signature = (cls, /))]
pub fn fields<'py>(cls: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyMappingProxy>> {
    let py = cls.py();
    let cls = &Proxy::held_behind(cls);
    let class = cls.cast::<PyType>().map_or_else(|_| cls.get_type(), Clone::clone);
    let found = match Schema::of(&class)? {
        Some(schema) => schema.get().fields.iter().map(|info| info.field.bind(py).clone()).collect(),
        None => match declared_fields(&class)?.into_values().collect::<Vec<_>>() {
            none if none.is_empty() => {
                return Err(PyTypeError::new_err(format!(
                    "fields() needs a Model or a class with fields, got {}",
                    brief(cls)
                )));
            }
            some => some,
        },
    };
    let all = PyDict::new(py);
    for field in found {
        all.set_item(&field.get().binding()?.name, &field)?;
    }
    Ok(PyMappingProxy::new(py, all.as_mapping()))
}
