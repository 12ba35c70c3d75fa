//! The methods that stand in a traced class, and how they are put there and taken away.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use attrium_lookup::{Dunder, Host, Protocol, Write};
use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::host::Live;
use super::lookup::Op;
use super::{secrets, trace};
use crate::ffi::class::{self, Namespace};
use crate::ffi::{GilCell, GilOnce, Nesting, object, proxy, reflect};
use crate::proxy::{is_special_method, is_stock};
use crate::support::errors::unset;

/// The class of what [`reflect::as_method`] makes.
static METHOD_CLASS: GilOnce<Py<PyType>> = GilOnce::new();

/// What a trace has put into a class, in front of one attribute hook, or of a special method that a proxy overrides.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Hook {
    class: Py<PyType>,
    /// `None` for a special method.
    dunder: Option<Dunder>,
    name: Py<PyString>,
    /// What the class itself had under the name.
    original: Option<Py<PyAny>>,
    /// How many traces need it, and the method that stands in the class.
    users: GilCell<(usize, usize)>,
    /// The version tag of a class for which this is the only `__getattribute__` before `object`'s, and which has no secrets.
    plain_class: AtomicU32,
    /// That of the last class that was searched for secrets.
    examined_class: AtomicU32,
}

fn hook_behind<'py>(attribute: &Bound<'py, PyAny>) -> Option<Bound<'py, Hook>> {
    let py = attribute.py();
    METHOD_CLASS.get(py).filter(|class| object::class_address(attribute) == class.as_ptr().addr())?;
    attribute
        .getattr("__func__")
        .ok()?
        .cast_into_exact::<pyo3::types::PyCFunction>()
        .ok()?
        .getattr("__self__")
        .ok()?
        .cast_into()
        .ok()
}

/// What the class would hold if it were not traced.
#[inline]
pub fn see_through(attribute: Bound<'_, PyAny>) -> Option<Bound<'_, PyAny>> {
    match hook_behind(&attribute) {
        Some(hook) => hook.get().original.as_ref().map(|original| original.bind(attribute.py()).clone()),
        None => Some(attribute),
    }
}

/// Whether a hook reports this special method of the object.
pub fn is_hooked<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> bool {
    class::lookup(&obj.get_type(), name).as_ref().and_then(hook_behind).is_some()
}

/// The special methods that a proxy class overrides. Those that it forwards report themselves.
fn overridden<'py>(class: &Bound<'py, PyType>) -> Vec<Bound<'py, PyString>> {
    if !class::derives_from(class, &proxy::base(class.py())) {
        return Vec::new();
    }
    let names = class::each_in_mro(class)
        .filter(|base| !class::is_immutable(base))
        .flat_map(|base| Namespace::of(&base).items())
        .map(|(name, _)| name);
    names
        .filter(|name| {
            is_special_method(&name.to_string_lossy())
                && class::lookup(class, name).is_some_and(|it| !it.is_none() && !is_stock(name, &it))
        })
        .collect()
}

/// Hooks the class, adding each hook to `installed`.
pub fn install(class: &Bound<'_, PyType>, installed: &mut Vec<Py<Hook>>) -> PyResult<()> {
    let py = class.py();
    let attribute_hooks = [Dunder::GetAttribute, Dunder::GetAttr, Dunder::SetAttr, Dunder::DelAttr]
        .map(|it| (Some(it), Live(py).spell(it).0));
    for (dunder, name) in attribute_hooks.into_iter().chain(overridden(class).into_iter().map(|name| (None, name))) {
        let original = Namespace::of(class).get(&name);
        let hook = match original.as_ref().and_then(hook_behind) {
            Some(hook) => hook,
            None if class::lookup(class, &name).is_none() => continue,
            None => {
                let (class_held, original) = (class.clone().unbind(), original.map(Bound::unbind));
                let hook = Bound::new(
                    py,
                    Hook {
                        class: class_held,
                        dunder,
                        name: name.clone().unbind(),
                        original,
                        users: GilCell::default(),
                        plain_class: AtomicU32::new(0),
                        examined_class: AtomicU32::new(0),
                    },
                )?;
                let method =
                    reflect::as_method(&hook.getattr(if dunder.is_some() { "run" } else { "run_special" })?)?;
                METHOD_CLASS.get_or_init(py, || method.get_type().unbind());
                hook.get().users.replace(py, (0, object::address(&method)));
                class::force_attribute(class, &name, Some(&method))?;
                hook
            }
        };
        hook.get().users.with(py, |(count, _)| *count += 1);
        installed.push(hook.unbind());
    }
    Ok(())
}

impl Hook {
    /// Restores the class once no trace needs the hook, unless someone has replaced it meanwhile.
    pub fn remove(this: &Bound<'_, Self>) -> PyResult<()> {
        let (py, hook) = (this.py(), this.get());
        let (class, name) = (hook.class.bind(py), hook.name.bind(py));
        let is_unused = hook.users.with(py, |(count, _)| {
            *count -= 1;
            *count == 0
        });
        if is_unused && Namespace::of(class).get(name).as_ref().and_then(hook_behind).is_some_and(|it| it.is(this)) {
            class::force_attribute(class, name, hook.original.as_ref().map(|original| original.bind(py)))?;
            class::renew_version_allowance(class)?;
            crate::proxy::restore_fast_reads(class);
        }
        Ok(())
    }

    /// What Python would have called.
    #[inline]
    fn next<'py>(&self, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        let py = obj.py();
        self.original.as_ref().map(|original| original.bind(py).clone()).or_else(|| {
            let mut later = class::each_in_mro(&obj.get_type()).skip_while(|base| !base.is(&self.class)).skip(1);
            later.find_map(|base| Namespace::of(&base).get(self.name.bind(py)))
        })
    }

    /// An access can pass the hooks of several classes, and only the first reports it.
    #[inline]
    fn is_first(&self, obj: &Bound<'_, PyAny>) -> bool {
        let py = obj.py();
        class::lookup(&obj.get_type(), self.name.bind(py)).is_none_or(|outermost| {
            object::address(&outermost) == self.users.with(py, |(_, method)| *method)
                || hook_behind(&outermost).is_none()
        })
    }
}

#[pymethods]
impl Hook {
    #[pyo3(signature = (obj, name, value = Given(None), /))]
    fn run<'py>(
        &self,
        obj: &Bound<'py, PyAny>,
        name: &Bound<'py, PyString>,
        value: Given<'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = obj.py();
        let _nesting = Nesting::enter(py)?;
        let version = class::version_of(obj);
        let is_plain = version == Some(self.plain_class.load(Relaxed));
        let is_first = is_plain || self.is_first(obj);
        let next = if is_plain { None } else { self.next(obj) };
        if let (Some(version), Some(next)) = (version, &next)
            && is_first
            && self.dunder == Some(Dunder::GetAttribute)
            && reflect::wrapped_protocol(&obj.get_type(), next) == Some(Protocol::Object)
            && self.examined_class.swap(version, Relaxed) != version
            && !secrets::may_have_any(obj)
        {
            self.plain_class.store(version, Relaxed);
        }
        let outcome = match (next, &value.0) {
            _ if is_plain => object::generic_get(obj, name),
            (Some(next), Some(value)) => object::bind(next, obj).and_then(|next| next.call1((name, value))),
            (Some(next), None) => object::bind(next, obj).and_then(|next| next.call1((name,))),
            (None, _) => Err(unset(obj, name)),
        };
        let (op, value) = match self.dunder {
            Some(Dunder::SetAttr) => (Op::Write(Write::Set), value.0),
            Some(Dunder::DelAttr) => (Op::Write(Write::Delete), None),
            _ => (Op::Get, outcome.as_ref().ok().cloned()),
        };
        let goes_on_to_getattr = self.dunder == Some(Dunder::GetAttribute)
            && outcome.as_ref().is_err_and(|error| error.is_instance_of::<PyAttributeError>(py))
            && class::lookup(&obj.get_type(), &Live(py).spell(Dunder::GetAttr).0).is_some();
        if is_first && !goes_on_to_getattr {
            let is_secret = || !is_plain && secrets::is_secret(obj, name);
            trace::report(obj, op, name, value.as_ref(), outcome.as_ref().err(), is_secret)?;
        }
        outcome
    }

    #[pyo3(signature = (obj, /, *arguments, **keywords))]
    fn run_special<'py>(
        &self,
        obj: &Bound<'py, PyAny>,
        arguments: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (_nesting, name) = (Nesting::enter(obj.py())?, self.name.bind(obj.py()));
        let is_first = self.is_first(obj);
        let outcome = object::bind(self.next(obj).ok_or_else(|| unset(obj, name))?, obj)?.call(arguments, keywords);
        if is_first {
            trace::report(obj, Op::Special, name, outcome.as_ref().ok(), outcome.as_ref().err(), || false)?;
        }
        outcome
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.class)?;
        visit.call(&self.original)
    }
}

/// An optional argument for which `None` is a value.
struct Given<'py>(Option<Bound<'py, PyAny>>);

impl<'py> FromPyObject<'_, 'py> for Given<'py> {
    type Error = std::convert::Infallible;

    fn extract(value: Borrowed<'_, 'py, PyAny>) -> Result<Self, Self::Error> {
        Ok(Self(Some(value.to_owned())))
    }
}
