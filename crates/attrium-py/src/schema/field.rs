//! A declared attribute. It is its own description, and a descriptor wherever no slot serves.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType, PyWeakrefReference};

use super::field_validation::Compiled;
use super::options::{Options, overlay};
use crate::ffi::{intern, object};
use crate::support::errors::DefinitionError;

/// What `field(...)` returns, and what an annotation in a model becomes.
#[pyclass(frozen, module = "attrium._core")]
pub struct Field {
    pub options: Options,
    pub binding: OnceLock<Binding>,
    pub inline_cache: InlineCache,
    /// Made by unpickling, as when cloudpickle sets a class's attributes again.
    pub restored: bool,
}

/// What a field learns when it is given a name in a class.
pub struct Binding {
    pub name: Py<PyString>,
    pub owner: Py<PyType>,
    /// An `attrium._annotations.Annotation`.
    pub annotation: Py<PyAny>,
    /// The declared options, laid over those that the annotation and a base contribute.
    pub options: Options,
    /// Filled at first need, so that the annotation may name a class defined later.
    pub compiled: OnceLock<Compiled>,
}

impl Field {
    pub fn unbound(given: &Bound<'_, PyDict>) -> PyResult<Self> {
        Ok(Self {
            options: Options::parse(given)?,
            binding: OnceLock::new(),
            inline_cache: InlineCache::default(),
            restored: false,
        })
    }

    pub fn bind(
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

    pub fn bound_with<'py>(
        owner: &Bound<'py, PyType>,
        name: &Bound<'py, PyString>,
        annotation: &Bound<'py, PyAny>,
        merged: &Bound<'py, PyDict>,
    ) -> PyResult<Bound<'py, Self>> {
        let field = Self::unbound(&PyDict::new(owner.py()))?;
        field.bind(owner, name, annotation, merged)?;
        Bound::new(owner.py(), field)
    }

    /// A copy for `subclass`, if `Self` or a type variable makes the annotation mean something else there.
    pub fn narrowed_for<'py>(&self, subclass: &Bound<'py, PyType>) -> PyResult<Option<Bound<'py, Self>>> {
        let py = subclass.py();
        let Binding { name, annotation, options, .. } = self.binding()?;
        if !annotation.bind(py).call_method1(intern!(py, "differs_in"), (subclass,))?.is_truthy()? {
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

impl Field {
    /// The value behind what an object holds, which for a weak field is a weak reference.
    #[inline]
    pub fn open<'py>(&self, held: Bound<'py, PyAny>) -> Bound<'py, PyAny> {
        if !self.options().weak {
            return held;
        }
        match held.cast_exact::<PyWeakrefReference>() {
            Ok(weak) => object::referent(weak).unwrap_or_else(|| held.py().None().into_bound(held.py())),
            Err(_) => held,
        }
    }

    pub fn is_keyword_only(&self, py: Python<'_>) -> bool {
        self.options().kw_only || (self.options().init == Some(true) && self.is_private(py))
    }

    pub fn is_private(&self, py: Python<'_>) -> bool {
        self.binding.get().is_some_and(|binding| binding.name.bind(py).to_string_lossy().starts_with('_'))
    }
}

/// The version tag of the last class whose plan let a write skip the general path, by the kind of class.
#[derive(Default)]
pub struct InlineCache {
    pub standalone: AtomicU32,
    pub managed: AtomicU32,
    /// A managed class whose objects have to know when they are built, so that a field's first write matters.
    pub phased: AtomicU32,
}
