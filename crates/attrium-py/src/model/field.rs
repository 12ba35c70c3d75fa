//! A declared attribute. It is its own description, and a descriptor wherever no slot serves.

use std::sync::OnceLock;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit, intern};

use super::inline_cache::InlineCache;
use super::options::{Options, StorageOption, overlay};
use super::validate::Compiled;
use super::{ModelRef, standalone, write};
use crate::errors::{DefinitionError, unset};
use crate::ffi::descriptor::{Getter, Setter};
use crate::ffi::model::Instance;
use crate::ffi::{class, object};
use crate::imports::Import;
use crate::missing::{is_missing, or_missing};
use crate::validate::{Constraint, Validator};

static ANNOTATION_OF: Import = Import::new("attrium._annotations", "annotation_of");
static RESTORE_FIELD: Import = Import::new("attrium._core", "restore_field");

#[pyclass(frozen, module = "attrium._core")]
pub struct Field {
    options: Options,
    binding: OnceLock<Binding>,
    inline_cache: InlineCache,
    /// Made by unpickling, as when cloudpickle sets a class's attributes again.
    pub restored: bool,
}

pub struct Binding {
    pub name: Py<PyString>,
    pub owner: Py<PyType>,
    /// An `attrium._annotations.Annotation`.
    pub annotation: Py<PyAny>,
    /// The declared options, laid over those that the annotation and a base contribute.
    pub options: Options,
    /// Filled at first need, so that the annotation may name a class defined later.
    pub(super) compiled: OnceLock<Compiled>,
}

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
        key=False, store=..., init=True, repr=True, compare=True, kw_only=False, doc=None, type=...)"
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

impl Field {
    fn unbound(given: &Bound<'_, PyDict>) -> PyResult<Self> {
        Ok(Self {
            options: Options::parse(given)?,
            binding: OnceLock::new(),
            inline_cache: InlineCache::default(),
            restored: false,
        })
    }

    fn bind(
        &self,
        owner: &Bound<'_, PyType>,
        name: &Bound<'_, PyString>,
        annotation: &Bound<'_, PyAny>,
        merged: &Bound<'_, PyDict>,
    ) -> PyResult<()> {
        let binding = Binding {
            name: object::interned(name)?.unbind(),
            owner: owner.clone().unbind(),
            annotation: annotation.clone().unbind(),
            options: Options::parse(merged)?,
            compiled: OnceLock::new(),
        };
        // A field is bound once; a second attempt has nothing to add.
        drop(self.binding.set(binding));
        Ok(())
    }

    /// The field that a class body declares with `annotation` and perhaps a `value`.
    ///
    /// A repeated plain annotation keeps the `inherited` field's options and constraints.
    pub fn declare<'py>(
        owner: &Bound<'py, PyType>,
        name: &Bound<'py, PyString>,
        annotation: &Bound<'py, PyAny>,
        value: Option<&Bound<'py, PyAny>>,
        inherited: Option<&Bound<'py, Self>>,
    ) -> PyResult<Bound<'py, Self>> {
        let py = owner.py();
        let explicit = value.and_then(|value| value.cast::<Self>().ok());
        let merged = PyDict::new(py);
        if let Some(base) = inherited.filter(|_| explicit.is_none()) {
            let base = base.get().binding()?;
            if annotation.call_method1(intern!(py, "inherit"), (&base.annotation,))?.is_truthy()? {
                overlay(&merged, base.options.given.bind(py))?;
            }
        }
        overlay(&merged, annotation.getattr(intern!(py, "options"))?.cast()?)?;
        if let Some(explicit) = explicit {
            overlay(&merged, explicit.get().options.given.bind(py))?;
        } else if let Some(value) = value {
            let default = PyDict::new(py);
            default.set_item(intern!(py, "default"), value)?;
            overlay(&merged, &default)?;
        }
        Self::bound_with(owner, name, annotation, &merged)
    }

    fn bound_with<'py>(
        owner: &Bound<'py, PyType>,
        name: &Bound<'py, PyString>,
        annotation: &Bound<'py, PyAny>,
        merged: &Bound<'py, PyDict>,
    ) -> PyResult<Bound<'py, Self>> {
        let field = Self::unbound(&PyDict::new(owner.py()))?;
        field.bind(owner, name, annotation, merged)?;
        Bound::new(owner.py(), field)
    }

    /// A copy for `subclass`, if the annotation says `Self` and so means something else there.
    pub fn narrowed_for<'py>(&self, subclass: &Bound<'py, PyType>) -> PyResult<Option<Bound<'py, Self>>> {
        let py = subclass.py();
        let Binding { name, annotation, options, .. } = self.binding()?;
        if !annotation.bind(py).getattr(intern!(py, "mentions_self"))?.is_truthy()? {
            return Ok(None);
        }
        Self::bound_with(subclass, name.bind(py), annotation.bind(py), options.given.bind(py)).map(Some)
    }

    #[inline]
    pub fn binding(&self) -> PyResult<&Binding> {
        self.binding.get().ok_or_else(|| {
            DefinitionError::new_err(
                "this field has no name: declare it in a class body, or call its __set_name__(cls, name)",
            )
        })
    }

    #[inline]
    pub fn binding_if_any(&self) -> Option<&Binding> {
        self.binding.get()
    }

    #[inline]
    pub fn options(&self) -> &Options {
        self.binding.get().map_or(&self.options, |binding| &binding.options)
    }
}

impl Getter for Field {
    #[inline]
    fn fast_get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        let binding = this.get().binding.get()?;
        if binding.options.weak
            || matches!(binding.options.storage, StorageOption::Store(_))
            || Instance::of(obj).is_some()
        {
            return None;
        }
        object::instance_dict(obj).ok()??.get_item(&binding.name).ok()?.filter(|value| !is_missing(value))
    }

    fn get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let name = this.get().binding()?.name.bind(obj.py());
        let value = match &ModelRef::of(obj)? {
            Some(model) if let Some(info) = model.schema().find(name) => model.read(info)?,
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
        write::through_descriptor(this, obj, value)?;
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
        write::through_descriptor(this, obj, Some(value))
    }

    fn __delete__<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<()> {
        write::through_descriptor(this, obj, None)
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

    #[getter(_docstring)]
    fn docstring(&self) -> Option<&str> {
        self.doc()
    }

    #[getter]
    fn init(&self, py: Python<'_>) -> bool {
        self.options().init && !self.is_private(py)
    }

    #[getter]
    fn kw_only(&self) -> bool {
        self.options().kw_only
    }

    #[getter]
    fn repr(&self, py: Python<'_>) -> bool {
        self.options().repr && !self.options().weak && !self.is_private(py)
    }

    #[getter]
    fn readonly(&self) -> bool {
        self.options().readonly || self.options().set_once || self.options().key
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
            return standalone::dict_of(obj)?.set_item(&this.get().binding()?.name, value);
        }
        let value = super::weak::open(this.get(), value.clone());
        standalone::put(this, obj, &Self::validate(this, Some(obj), &value, super::ValueSource::Loaded)?)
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

impl Field {
    pub fn is_private(&self, py: Python<'_>) -> bool {
        self.binding.get().is_some_and(|binding| binding.name.bind(py).to_string_lossy().starts_with('_'))
    }
}
