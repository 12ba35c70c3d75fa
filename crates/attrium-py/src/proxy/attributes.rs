//! Which attributes stay on a proxy, and which go to its target.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyList, PySet, PyString, PyType};

use super::abilities::is_number;
use super::classes::is_generated;
use super::forward::Forwarder;
use super::{readonly, table, target, twin};
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::{self, Proxy};
use crate::ffi::{Nesting, intern, object};
use crate::support::dicts::dict_of;
use crate::support::errors::{brief, unset};
use crate::support::imports::{AS_ATTRIBUTE_ERROR, CACHED_PROPERTY, SIGNATURE};

/// Python puts these in a class without being asked, so they declare nothing.
const IMPLICIT: [&str; 18] = [
    "__doc__",
    "__module__",
    "__dict__",
    "__weakref__",
    "__slots__",
    "__annotations__",
    "__annotate_func__",
    "__annotations_cache__",
    "__firstlineno__",
    "__static_attributes__",
    "__orig_bases__",
    "__parameters__",
    "__type_params__",
    "__abstractmethods__",
    "_abc_impl",
    "__init_subclass__",
    "__attrium_variants__",
    "__slotnames__",
];
/// The stock methods that are about the proxy itself.
const ABOUT_THE_PROXY: [&str; 9] = [
    "__init__",
    "__copy__",
    "__deepcopy__",
    "__reduce__",
    "__reduce_ex__",
    "__getattribute__",
    "__getattr__",
    "__setattr__",
    "__delattr__",
];

/// Stands in the class for a name that a subclass annotates, until the proxy has a value for it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Unset(pub Py<PyString>);

#[pymethods]
impl Unset {
    fn __get__(&self, obj: &Bound<'_, PyAny>, _class: &Bound<'_, PyAny>) -> PyResult<()> {
        Err(unset(obj, self.0.bind(obj.py())))
    }
}

/// Whether a class attribute is ours or `object`'s.
pub fn is_stock<'py>(name: &Bound<'py, PyString>, found: &Bound<'py, PyAny>) -> bool {
    found.is_exact_instance_of::<Forwarder>()
        || class::lookup(&proxy::base(name.py()), name).is_some_and(|stock| stock.is(found))
}

fn declared<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    let found = class::lookup(&this.object().get_type(), name)?;
    if object::is_public(name) {
        return Some(found);
    }
    let text = &*name.to_string_lossy();
    let is_implicit = IMPLICIT.contains(&text) && (text != "__dict__" || class::name(&found.get_type()) != "property");
    let is_blocked = found.is_none() && table::find(text).is_some();
    // A subclass stops forwarding `__class__` by taking `object`'s into its own body.
    let is_repeated = || {
        let repeats = |base| !class::is_immutable(&base) && Namespace::of(&base).get(name).is_some();
        text == "__class__" && class::each_in_mro(&this.object().get_type()).any(repeats)
    };
    (!is_implicit && !is_blocked && (!is_stock(name, &found) || is_repeated())).then_some(found)
}

fn is_own_name(name: &Bound<'_, PyString>) -> bool {
    let is_listed = |text: &str| text.starts_with("_self_") || text == "__wrapped__" || text == "__orig_class__";
    !object::is_public(name) && is_listed(&name.to_string_lossy())
}

pub fn stays_on_proxy<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> bool {
    declared(this, name).is_some() || is_own_name(name)
}

pub fn get<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
    let (py, obj) = (name.py(), this.object());
    let own_value = || this.own_values().map(|values| values.get_item(name)).transpose().map(Option::flatten);
    if let Some(found) = declared(this, name) {
        // It would otherwise cache in `self.__dict__`, which is the target's.
        if object::has_getter(&found)
            && !found.is_callable()
            && found.get_type().is(CACHED_PROPERTY.get(py)?)
            && own_value()?.is_none()
        {
            dict_of(obj)?.set_item(name, found.call_method1(intern!(py, "func"), (obj,))?)?;
        }
        if object::is_slot(&found) {
            return object::generic_get(&twin::slot_holder(this), name);
        }
        return object::generic_get(obj, name);
    }
    if let Some(value) = own_value()? {
        return Ok(value);
    }
    if !object::is_public(name)
        && let Some(value) = get_special(this, name)?
    {
        return Ok(value);
    }
    // CPython calls a subclass's `__getattr__` next.
    if declared(this, intern!(py, "__getattr__")).is_some() && class::lookup(&obj.get_type(), name).is_none() {
        return Err(unset(obj, name));
    }
    from_target(this, name)
}

fn get_special<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let (py, obj) = (name.py(), this.object());
    Ok(match &*name.to_string_lossy() {
        "__wrapped__" => Some(target_for(this, name)?),
        // `inspect` would ask the class of the proxy, as if that were the metaclass.
        "__signature__" => {
            let target = target_for(this, name)?;
            if target.is_instance(&py.get_type::<PyType>())? { SIGNATURE.get(py)?.call1((target,)).ok() } else { None }
        }
        "__class__" if this.held_target().is_none() => match target::factory_of(this) {
            Some(ref source) if let Some(declared) = &source.get().declared => {
                Some(declared.bind(py).clone().into_any())
            }
            Some(_) => Some(match target::of(this) {
                Err(error) if target::is_unbound(this, &error) => py.get_type::<PyAny>().into_any(),
                target => target?.getattr(name)?,
            }),
            None => Some(super::classes::declared_class(&obj.get_type()).into_any()),
        },
        // `ABCMeta` asks each value in a class body, which must not run a factory.
        "__isabstractmethod__" if this.held_target().is_none() => return Err(unset(obj, name)),
        "__mro_entries__" if target::unwrap(&target_for(this, name)?)?.is_instance_of::<pyo3::types::PyType>() => {
            Some(object::generic_get(obj, name)?)
        }
        // NumPy knows a number by its real class, and would otherwise make an array of objects.
        "__array__" if is_number(&target::unwrap(&target_for(this, name)?)?.get_type()) => table::find("__array__")
            .map(|entry| object::method(Bound::new(py, Forwarder(entry))?.as_any(), obj))
            .transpose()?,
        // Called by hand, as `ExitStack` may, these too hand back the proxy.
        "__enter__" | "__aenter__" if target_for(this, name)?.hasattr(name)? => object::special(obj, name)?,
        text if ABOUT_THE_PROXY.contains(&text) => Some(object::generic_get(obj, name)?),
        _ => None,
    })
}

/// Tools that only look at an object probe it for private names, and expect no other error than `AttributeError`.
fn target_for<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
    let py = name.py();
    target::of(this).or_else(|error| {
        let is_probe = !object::is_public(name) && target::is_unbound(this, &error);
        Err(if is_probe { PyErr::from_value(AS_ATTRIBUTE_ERROR.get(py)?.call1((error.value(py),))?) } else { error })
    })
}

pub fn from_target<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
    let _nesting = Nesting::enter(name.py())?;
    if this.held_target().is_none() && stays_on_proxy(this, name) {
        return Err(unset(this.object(), name));
    }
    let target = target_for(this, name)?;
    let value = target.getattr(name)?;
    if this.is_readonly() { readonly::screen(this, &target, name, value) } else { Ok(value) }
}

pub fn set<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>, value: Option<&Bound<'py, PyAny>>) -> PyResult<()> {
    if this.is_readonly() {
        return Err(readonly::refusal(this, &format!("a change to {}", brief(name))));
    }
    if name == "__wrapped__" && declared(this, name).is_none() {
        return target::set(this, value.ok_or_else(|| PyTypeError::new_err("__wrapped__ cannot be deleted"))?);
    }
    match declared(this, name) {
        Some(found) if object::is_slot(&found) => return object::generic_set(&twin::slot_holder(this), name, value),
        found if found.is_some() || is_own_name(name) => return object::generic_set(this.object(), name, value),
        _ => {}
    }
    let _nesting = Nesting::enter(name.py())?;
    let target = target::of(this)?;
    let Some(value) = value else { return target.delattr(name) };
    target.setattr(name, value)?;
    if name == "__class__" && this.held_target().is_some() { target::set(this, &target) } else { Ok(()) }
}

pub fn dir<'py>(this: &Proxy<'py>, target: Option<&Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
    let py = this.object().py();
    let names = PySet::new(py, target.map(PyAnyMethods::dir).transpose()?.into_iter().flatten())?;
    for base in class::mro(&this.object().get_type()).iter().filter(|base| !is_generated(base)) {
        for (name, _) in Namespace::of(base).items().iter().filter(|(name, _)| declared(this, name).is_some()) {
            names.add(name)?;
        }
    }
    for name in this.own_values().iter().flat_map(PyDictMethods::keys) {
        names.add(name)?;
    }
    py.get_type::<PyList>().call1((names,))
}
