//! The invariants, handlers and computed values that a class declares.

use std::sync::Arc;

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyFunction, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::computed::Computed;
use super::constant::Const;
use super::delegate::Delegate;
use super::path_trie::PathTrie;
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::Proxy;
use crate::ffi::{intern, object, reflect};
use crate::support::errors::{DefinitionError, brief};
use crate::support::functions::{self, require_callback, require_plain_function};
use crate::support::imports::{INVARIANT, PARTIAL};

/// The methods of a class that run by themselves. They are kept by name, so that an override takes the place of the one it overrides.
#[derive(Default)]
pub struct Reactions {
    pub invariants: Vec<Py<PyString>>,
    pub deep_invariants: Vec<Py<PyString>>,
    pub handlers: Vec<(Py<PyString>, Arc<PathTrie>)>,
    pub computed: Vec<(Py<PyString>, Py<Computed>)>,
    /// The computed values of bases that another of the same name overrides, and may read through `super()`.
    pub overridden: Vec<Py<Computed>>,
    pub constants: Vec<Py<PyString>>,
}

fn invariant_mark(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_invariant__")
}

fn deep_mark(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_deep__")
}

fn handler_mark(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_on_change__")
}

/// On a function, or on a decorator object that has copied its attributes or is a proxy of it.
fn mark<'py>(value: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    let method = Proxy::held_behind(value.is_callable().then_some(value)?);
    reflect::quiet_get(&object::instance_dict(&method).ok()??, name)
}

/// Mark a method that must hold after construction and after each change. It refuses by raising or by returning False.
///
/// With `deep=True` it also guards whatever it reads of other objects.
///
/// >>> class Span(Model):
/// ...     lo: int
/// ...     hi: int
/// ...     @invariant
/// ...     def ordered(self) -> None:
/// ...         if self.lo > self.hi:
/// ...             raise ValueError("lo is above hi")
/// >>> Span(2, 1)
/// Traceback (most recent call last):
/// attrium.ValidationError: Span.ordered does not hold: lo is above hi
#[pyfunction(signature = (method = None, /, *, deep = false))]
pub fn invariant<'py>(py: Python<'py>, method: Option<Bound<'py, PyAny>>, deep: bool) -> PyResult<Bound<'py, PyAny>> {
    let Some(method) = method else {
        return PARTIAL.get(py)?.call((INVARIANT.get(py)?,), Some(&[("deep", deep)].into_py_dict(py)?));
    };
    require_method("@invariant", &method)?;
    require_plain_function("@invariant", &method)?;
    method.setattr(invariant_mark(py), true)?;
    if deep {
        method.setattr(deep_mark(py), true)?;
    }
    Ok(method)
}

#[pyfunction(signature = (paths, method, /))]
pub fn mark_handler<'py>(paths: &Bound<'py, PyTuple>, method: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = method.py();
    require_method("@on_change", &method)?;
    require_callback("@on_change", &method)?;
    PathTrie::parse(py, paths.as_slice())?;
    let earlier = method.getattr_opt(handler_mark(py))?.unwrap_or_else(|| PyTuple::empty(py).into_any());
    method.setattr(handler_mark(py), paths.add(earlier)?)?;
    Ok(method)
}

fn require_method(user: &str, method: &Bound<'_, PyAny>) -> PyResult<()> {
    if !method.is_instance_of::<PyFunction>() || functions::is_generator(method)? {
        return Err(DefinitionError::new_err(format!("{user} needs an ordinary method, got {}", brief(method))));
    }
    Ok(())
}

/// What the decorators have said of one name, anywhere in the MRO.
#[derive(Default)]
struct Marks<'py> {
    is_invariant: bool,
    is_deep: bool,
    computed: Option<Bound<'py, Computed>>,
    paths: Option<Bound<'py, PyAny>>,
}

impl Reactions {
    pub fn has_invariants(&self) -> bool {
        !self.invariants.is_empty() || !self.deep_invariants.is_empty()
    }

    pub fn gather(class: &Bound<'_, PyType>) -> PyResult<Self> {
        let py = class.py();
        let mut marked = IndexMap::<usize, (Bound<'_, PyString>, Marks<'_>)>::new();
        let mut reactions = Self::default();
        for base in class::mro(class).iter().rev().filter(|base| !class::is_immutable(base)) {
            for (name, value) in Namespace::of(base).items() {
                if Self::concerns(&value) {
                    let name = object::interned(&name)?;
                    let (_, marks) = marked.entry(object::address(&name)).or_insert((name, Marks::default()));
                    if let Ok(computed) = value.cast::<Computed>() {
                        reactions.overridden.extend(marks.computed.replace(computed.clone()).map(Bound::unbind));
                    }
                    marks.is_invariant |= mark(&value, invariant_mark(py)).is_some();
                    marks.is_deep |= mark(&value, deep_mark(py)).is_some();
                    marks.paths = mark(&value, handler_mark(py)).or(marks.paths.take());
                }
            }
        }
        for (name, Marks { is_invariant, is_deep, paths, .. }) in marked.into_values() {
            let Some(current) = class::lookup(class, &name) else { continue };
            if current.is_instance_of::<Const>() {
                reactions.constants.push(name.unbind());
            } else if let Ok(computed) = current.cast::<Computed>() {
                reactions.computed.push((name.unbind(), computed.clone().unbind()));
            } else if current.is_callable() || object::has_getter(&current) && !object::has_setter(&current) {
                let invariants = if is_deep { &mut reactions.deep_invariants } else { &mut reactions.invariants };
                invariants.extend(is_invariant.then(|| name.clone().unbind()));
                if let Some(paths) = paths {
                    reactions.handlers.push((name.unbind(), PathTrie::parse(py, paths.cast::<PyTuple>()?.as_slice())?));
                }
            }
        }
        Ok(reactions)
    }

    /// Whether it is one of our descriptors that learn their name from `__set_name__`.
    pub fn is_native_member(value: &Bound<'_, PyAny>) -> bool {
        value.is_exact_instance_of::<Computed>()
            || value.is_exact_instance_of::<Const>()
            || value.is_exact_instance_of::<Delegate>()
    }

    /// Whether a class attribute adds to the class's reactions.
    pub fn concerns(value: &Bound<'_, PyAny>) -> bool {
        let py = value.py();
        Self::is_native_member(value)
            || mark(value, invariant_mark(py)).is_some()
            || mark(value, handler_mark(py)).is_some()
    }

    /// Whether the name is that of an invariant or a handler.
    pub fn calls(&self, name: &Bound<'_, PyString>) -> bool {
        self.handlers
            .iter()
            .map(|(name, _)| name)
            .chain(&self.invariants)
            .chain(&self.deep_invariants)
            .any(|own| object::str_equal(own.bind(name.py()), name))
    }

    pub fn mentions(&self, name: &Bound<'_, PyString>) -> bool {
        self.calls(name) || self.computed.iter().any(|(own, _)| object::str_equal(own.bind(name.py()), name))
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.computed
            .iter()
            .map(|(_, computed)| computed)
            .chain(&self.overridden)
            .try_for_each(|computed| visit.call(computed))
    }
}
