//! What happens to a value on its way into a field: converter, type and constraints, checks.

use pyo3::exceptions::PyArithmeticError;
use pyo3::prelude::*;
use pyo3::types::{PyList, PySet, PyType, PyWeakrefReference};
use pyo3::{PyTraverseError, PyVisit};

use super::class_schema::Schema;
use super::field::{Binding, Field};
use super::plan::{Surroundings, WritePlan};
use crate::ffi::container::{Checked, Owner};
use crate::ffi::{class, intern, object};
use crate::support::errors::{DefinitionError, UnresolvedName, brief, is_refusal};
use crate::support::functions::refuse_coroutine;
use crate::support::imports::DEEPCOPY;
use crate::validate::{ErrorContext, ValidationFailure, ValidationResult, ValidationState, Validator};

/// What a field works out from its annotation and options, at first need.
pub struct Compiled {
    pub validator: Py<Validator>,
    /// Whether a change inside a container calls for checking the whole value again.
    pub rechecks: bool,
    /// The plan for a class that is neither a model nor managed.
    pub standalone_plan: WritePlan,
    default: std::sync::OnceLock<DefaultPlan>,
}

enum DefaultPlan {
    /// Validated once, and good for every instance.
    Shared(Py<PyAny>),
    /// Validating it makes the copy.
    Validated,
    DeepCopied,
}

/// Where a value comes from, which decides how much is done to it.
#[derive(Clone, Copy)]
pub enum ValueSource<'a, 'py> {
    Given,
    /// From a pickle: converted before, so only checked.
    Loaded,
    /// From outside data: converted already, and whole.
    Parsed,
    /// From the same field of another object: only its containers need copying.
    Kept,
    Store(&'a Bound<'py, PyAny>),
}

impl Compiled {
    pub fn shared_default(&self) -> Option<&Py<PyAny>> {
        match self.default.get() {
            Some(DefaultPlan::Shared(value)) => Some(value),
            _ => None,
        }
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.validator)?;
        visit.call(self.shared_default())
    }
}

impl Binding {
    #[inline]
    pub fn compiled_if_any(&self) -> Option<&Compiled> {
        self.compiled.get()
    }

    #[inline]
    pub fn compiled(&self, py: Python<'_>) -> PyResult<&Compiled> {
        self.compiled.get().map_or_else(|| self.compile(py, false), Ok)
    }

    /// For a class that is being defined, when it is too early to run the imports that its module has put off.
    pub fn compiled_early(&self, py: Python<'_>) -> PyResult<&Compiled> {
        self.compiled.get().map_or_else(|| self.compile(py, true), Ok)
    }

    #[cold]
    fn compile(&self, py: Python<'_>, is_early: bool) -> PyResult<&Compiled> {
        let (annotation, method) = (self.annotation.bind(py), intern!(py, "validator"));
        let validator = match &self.options.checked_type {
            Some(given) => annotation.call_method1(method, (&self.owner, &self.name, is_early, given)),
            None => annotation.call_method1(method, (&self.owner, &self.name, is_early)),
        };
        let mut validator = validator?.cast_into::<Validator>()?;
        for constraint in &self.options.constraints {
            validator = Validator::constrain(&validator, constraint.bind(py)).map_err(|error| {
                DefinitionError::new_err(format!(
                    "{}.{}: {}",
                    class::name(self.owner.bind(py)),
                    self.name,
                    error.value(py)
                ))
            })?;
        }
        let rechecks = !self.options.checks.is_empty() || Validator::constrains_containers(&validator);
        let around = Surroundings {
            is_stored: self.options.own_store().is_some(),
            is_readonly: self.options.is_readonly(),
            has_invariants: false,
            has_deep_invariants: false,
        };
        let standalone_plan = WritePlan::new(&self.options, validator.get(), rechecks, around);
        let compiled =
            Compiled { validator: validator.unbind(), rechecks, standalone_plan, default: std::sync::OnceLock::new() };
        Ok(self.compiled.get_or_init(|| compiled))
    }

    pub fn error_for<'py>(
        &self,
        failure: ValidationFailure<'py>,
        py: Python<'py>,
        obj: Option<&Bound<'py, PyAny>>,
        source: &str,
    ) -> PyErr {
        let owner = obj.map_or_else(|| self.owner.bind(py).clone(), PyAnyMethods::get_type);
        failure.into_error(&ErrorContext {
            owner: &owner,
            field: self.name.bind(py),
            secret: !self.options.repr,
            source,
        })
    }

    pub fn convert<'py>(&self, value: &Bound<'py, PyAny>) -> ValidationResult<'py> {
        self.options
            .converter
            .as_ref()
            .map_or_else(|| Ok(value.clone()), |it| run_converter(it.bind(value.py()), value))
    }

    /// Checks the field's whole value after a change inside it.
    pub fn recheck<'py>(&self, value: &Bound<'py, PyAny>) -> Result<(), ValidationFailure<'py>> {
        let validator = self.compiled(value.py())?.validator.bind(value.py());
        let mut validation = ValidationState::checking();
        if Validator::constrains_containers(validator) {
            validation.apply(validator, value)?;
        }
        validation.require(&self.options.checks, value)
    }

    /// Checks all of a value that is kept as it is, with no conversion and no copy.
    pub fn check_in_place<'py>(&self, value: &Bound<'py, PyAny>) -> Result<(), ValidationFailure<'py>> {
        let mut validation = ValidationState::checking();
        validation.apply(self.compiled(value.py())?.validator.bind(value.py()), value)?;
        validation.require(&self.options.checks, value)
    }
}

impl Field {
    /// Compiles the validator and checks the default, unless a name in the annotation is not defined yet.
    pub fn compile_if_resolvable(this: &Bound<'_, Self>) -> PyResult<bool> {
        match this.get().binding()?.compiled_early(this.py()).and_then(|_| Self::compile(this)) {
            Err(error) if error.is_instance_of::<UnresolvedName>(this.py()) => Ok(false),
            other => other.map(|()| true),
        }
    }

    pub fn compile(this: &Bound<'_, Self>) -> PyResult<()> {
        this.get().binding()?.compiled(this.py())?;
        Self::default_plan(this).map(drop)
    }

    /// The value to keep in `obj`, or the error that says why there is none.
    #[inline]
    pub fn validate<'py>(
        this: &Bound<'py, Self>,
        obj: Option<&Bound<'py, PyAny>>,
        value: &Bound<'py, PyAny>,
        source: ValueSource<'_, 'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = this.py();
        let binding = this.get().binding()?;
        let validator = binding.compiled(py)?.validator.bind(py);
        if binding.options.only_has_validator() && validator.get().surely_accepts(value) {
            return Ok(value.clone());
        }
        Self::validate_in_full(this, validator, obj, value, source).map_err(|failure| {
            let from =
                if let ValueSource::Store(store) = source { format!(" from {}", brief(store)) } else { String::new() };
            binding.error_for(failure, py, obj, &from)
        })
    }

    /// As [`Self::validate`], with the failure as data.
    pub fn judge<'py>(
        this: &Bound<'py, Self>,
        obj: Option<&Bound<'py, PyAny>>,
        value: &Bound<'py, PyAny>,
        source: ValueSource<'_, 'py>,
    ) -> ValidationResult<'py> {
        Self::validate_in_full(
            this,
            this.get().binding()?.compiled(this.py())?.validator.bind(this.py()),
            obj,
            value,
            source,
        )
    }

    fn validate_in_full<'py>(
        this: &Bound<'py, Self>,
        validator: &Bound<'py, Validator>,
        obj: Option<&Bound<'py, PyAny>>,
        value: &Bound<'py, PyAny>,
        source: ValueSource<'_, 'py>,
    ) -> ValidationResult<'py> {
        let options = this.get().options();
        let value = match (source, &options.converter) {
            (ValueSource::Given, Some(_)) => this.get().binding()?.convert(value)?,
            (ValueSource::Kept, _) if !validator.get().makes_containers => return Ok(value.clone()),
            // The referent was gone by the time of the copy.
            (ValueSource::Kept | ValueSource::Loaded, _) if options.weak && value.is_none() => return Ok(value.clone()),
            _ => value.clone(),
        };
        let owner = obj.filter(|obj| validator.get().makes_containers && class::has_weak_references(&obj.get_type()));
        let owner = owner.map(|obj| PyWeakrefReference::new(obj)).transpose()?;
        let validation = if options.weak {
            ValidationState::checking()
        } else {
            ValidationState::adopting(Owner { field: this, owner: owner.as_ref() })
        };
        let mut validation = if matches!(source, ValueSource::Loaded) { validation.loading() } else { validation };
        let accepted = validation.apply(validator, &value)?;
        if options.weak && !accepted.is_none() && !class::has_weak_references(&accepted.get_type()) {
            return Err(ValidationFailure::must_be("an object that supports weak references", &accepted));
        }
        if !matches!(source, ValueSource::Kept) {
            validation.require(&options.checks, &accepted)?;
        }
        Ok(accepted)
    }

    /// This instance's own copy of the default, validated.
    pub fn default_for<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let py = this.py();
        let options = this.get().options();
        let given = match (Self::default_plan(this)?, &options.default, &options.default_factory) {
            (Some(DefaultPlan::Shared(value)), ..) => return Ok(Some(value.bind(py).clone())),
            (Some(DefaultPlan::DeepCopied), Some(default), _) => DEEPCOPY.get(py)?.call1((default,))?,
            (_, Some(default), _) => default.bind(py).clone(),
            (_, None, Some(factory)) => factory.bind(py).call0()?,
            (_, None, None) if let Some(derive) = &options.derive => derive.bind(py).call1((obj,))?,
            (_, None, None) => return Ok(None),
        };
        Self::validate(this, Some(obj), &given, ValueSource::Given).map(Some)
    }

    fn default_plan<'a>(this: &'a Bound<'_, Self>) -> PyResult<Option<&'a DefaultPlan>> {
        let py = this.py();
        let binding = this.get().binding()?;
        let Some(default) = &binding.options.default else { return Ok(None) };
        let compiled = binding.compiled(py)?;
        if let Some(plan) = compiled.default.get() {
            return Ok(Some(plan));
        }
        let default = default.bind(py);
        let converts = binding.options.converter.is_some();
        let mutable = !binding.options.weak && is_mutable(default)?;
        let trial = if mutable && converts { DEEPCOPY.get(py)?.call1((default,))? } else { default.clone() };
        let validated = Self::validate(this, None, &trial, ValueSource::Given)?;
        let plan = match (mutable, converts) {
            (false, false) => DefaultPlan::Shared(validated.unbind()),
            (false, true) => DefaultPlan::Validated,
            (true, false) if Checked::of(&validated).is_some() && is_flat(default)? => DefaultPlan::Validated,
            (true, _) => DefaultPlan::DeepCopied,
        };
        Ok(Some(compiled.default.get_or_init(|| plan)))
    }
}

pub fn run_converter<'py>(converter: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> ValidationResult<'py> {
    let py = value.py();
    let converted = converter.call1((value,)).map_err(|error| {
        if is_refusal(py, &error) || error.is_instance_of::<PyArithmeticError>(py) {
            ValidationFailure::unconvertible(converter, value, error)
        } else {
            error.into()
        }
    })?;
    Ok(refuse_coroutine("a converter", converted)?)
}

/// Hashability is Python's own sign of a value that may be shared, except for a model that hashes by identity.
fn is_mutable(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    match Schema::of(&value.get_type())? {
        Some(schema) => Ok(!schema.get().keywords.frozen),
        None => Ok(!value.is_instance_of::<PyType>() && (!object::claims_hash(value) || value.hash().is_err())),
    }
}

fn is_flat(container: &Bound<'_, PyAny>) -> PyResult<bool> {
    let is_list_or_set = container.is_instance_of::<PyList>() || container.is_instance_of::<PySet>();
    let items = if is_list_or_set { container.clone() } else { container.call_method0("values")? };
    items.try_iter()?.try_fold(true, |flat, item| Ok(flat && !is_mutable(&item?)?))
}
