//! The invariants, handlers and computed values that a class declares.

use std::sync::Arc;

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{PyFunction, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit, intern};

use super::computed::Computed;
use super::constant::Const;
use super::delegate::Delegate;
use super::path_trie::PathTrie;
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::Proxy;
use crate::ffi::{object, reflect};
use crate::support::errors::{DefinitionError, brief};

/// Methods are kept by name, so that an override takes the place of the one it overrides.
#[derive(Default)]
pub struct Reactions {
    pub invariants: Vec<Py<PyString>>,
    pub handlers: Vec<(Py<PyString>, Arc<PathTrie>)>,
    pub computed: Vec<(Py<PyString>, Py<Computed>)>,
    pub constants: Vec<Py<PyString>>,
}

fn invariant_mark(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__attrium_invariant__")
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
#[pyfunction(signature = (method, /))]
pub fn invariant(method: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    require_method("@invariant", &method)?;
    method.setattr(invariant_mark(method.py()), true)?;
    Ok(method)
}

#[pyfunction(signature = (paths, method, /))]
pub fn mark_handler<'py>(paths: &Bound<'py, PyTuple>, method: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = method.py();
    require_method("@on_change", &method)?;
    PathTrie::parse(py, paths.as_slice())?;
    let earlier = method.getattr_opt(handler_mark(py))?.unwrap_or_else(|| PyTuple::empty(py).into_any());
    method.setattr(handler_mark(py), paths.add(earlier)?)?;
    Ok(method)
}

fn require_method(user: &str, method: &Bound<'_, PyAny>) -> PyResult<()> {
    const GENERATOR: u32 = 0x20;
    if !method.is_instance_of::<PyFunction>() || has_code_flag(method, GENERATOR)? {
        return Err(DefinitionError::new_err(format!("{user} needs an ordinary method, got {}", brief(method))));
    }
    require_plain_function(user, method)
}

/// Nothing would await a coroutine, and a cached one could be awaited only once.
pub fn require_plain_function(user: &str, function: &Bound<'_, PyAny>) -> PyResult<()> {
    const ASYNC: u32 = 0x80 | 0x200;
    if !function.is_callable() {
        return Err(DefinitionError::new_err(format!("{user} needs a function, got {}", brief(function))));
    }
    if has_code_flag(function, ASYNC)? {
        return Err(DefinitionError::new_err(format!(
            "{user} cannot take an async def: use a plain function, which may start a task"
        )));
    }
    Ok(())
}

fn has_code_flag(function: &Bound<'_, PyAny>, flags: u32) -> PyResult<bool> {
    let py = function.py();
    let code = function.getattr_opt(intern!(py, "__code__"))?;
    let own = code.and_then(|code| code.getattr(intern!(py, "co_flags")).ok()?.extract::<u32>().ok());
    Ok(own.is_some_and(|own| own & flags != 0))
}

impl Reactions {
    pub fn gather(class: &Bound<'_, PyType>) -> PyResult<Self> {
        let py = class.py();
        let mut marked = IndexMap::<usize, (Bound<'_, PyString>, bool, Option<Bound<'_, PyAny>>)>::new();
        for base in class::mro(class).iter().rev().filter(|base| !class::is_immutable(base)) {
            for (name, value) in Namespace::of(base).items() {
                if Self::concerns(&value) {
                    let name = object::interned(&name)?;
                    let (_, is_invariant, paths) = marked.entry(object::address(&name)).or_insert((name, false, None));
                    *is_invariant |= mark(&value, invariant_mark(py)).is_some();
                    *paths = mark(&value, handler_mark(py)).or(paths.take());
                }
            }
        }
        let mut reactions = Self::default();
        for (name, is_invariant, paths) in marked.into_values() {
            let Some(current) = class::lookup(class, &name) else { continue };
            if current.is_instance_of::<Const>() {
                reactions.constants.push(name.unbind());
            } else if let Ok(computed) = current.cast::<Computed>() {
                reactions.computed.push((name.unbind(), computed.clone().unbind()));
            } else if current.is_callable() || object::has_getter(&current) && !object::has_setter(&current) {
                reactions.invariants.extend(is_invariant.then(|| name.clone().unbind()));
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
            .any(|own| object::str_equal(own.bind(name.py()), name))
    }

    pub fn mentions(&self, name: &Bound<'_, PyString>) -> bool {
        self.calls(name) || self.computed.iter().any(|(own, _)| object::str_equal(own.bind(name.py()), name))
    }

    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.computed.iter().try_for_each(|(_, computed)| visit.call(computed))
    }
}
