//! Live objects, as `attrium-lookup` sees them.

use attrium_lookup::{Answer, Definition, Descriptor, Dunder, Host, Implementation, Kind, Protocol};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PySuper, PyType};

use super::hooks;
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::Proxy;
use crate::ffi::{intern, object, reflect};
use crate::support::imports::LOCAL;

/// Lets the attribute rules of `attrium-lookup` see live objects.
pub struct Live<'py>(pub Python<'py>);

/// Compares by identity, so that no `__eq__` runs. A name has to be interned.
pub struct Same<'py, T>(pub Bound<'py, T>);

impl<T> Clone for Same<'_, T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> PartialEq for Same<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_ptr() == other.0.as_ptr()
    }
}

/// One of the parts of a `super`, read past anything that a subclass of it defines.
fn super_part<'py>(obj: &Bound<'py, PyAny>, name: &str) -> Option<Bound<'py, PyAny>> {
    let py = obj.py();
    object::bind(Namespace::of(&py.get_type::<PySuper>()).get(&PyString::new(py, name))?, obj).ok()
}

pub fn super_parts<'py>(
    obj: &Bound<'py, PyAny>,
) -> Option<(Bound<'py, PyType>, Bound<'py, PyType>, Bound<'py, PyAny>)> {
    obj.is_instance_of::<PySuper>().then_some(())?;
    let class = |name| super_part(obj, name)?.cast_into().ok();
    Some((class("__thisclass__")?, class("__self_class__")?, super_part(obj, "__self__")?))
}

/// What a slot or the `__dict__` holds, behind any proxies.
pub fn peek<'py>(holder: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    let holder = Proxy::held_behind(holder);
    match class::lookup(&holder.get_type(), name) {
        Some(slot) if matches!(reflect::builtin_descriptor(&slot), Some(Descriptor::Slot { .. })) => {
            object::bind(slot, &holder).ok()
        }
        _ => reflect::quiet_get(&own_dict(&holder)?, name),
    }
}

/// `threading.local`, if the class derives from it and has no `__init__`, which a thread's first look would run.
fn plain_thread_local<'py>(class: &Bound<'py, PyType>) -> Option<Bound<'py, PyType>> {
    let (py, init) = (class.py(), intern!(class.py(), "__init__"));
    let local = LOCAL.get(py).ok()?.cast().ok().filter(|local| class::derives_from(class, local))?;
    class::lookup(class, init)?.is(&class::lookup(local, init)?).then(|| local.clone())
}

/// The object's `__dict__`. That of a thread-local is the running thread's.
pub fn own_dict<'py>(obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyDict>> {
    let py = obj.py();
    let Some(local) = plain_thread_local(&obj.get_type()) else { return object::instance_dict(obj).ok()? };
    class::lookup(&local, intern!(py, "__getattribute__"))?.call1((obj, intern!(py, "__dict__"))).ok()?.cast_into().ok()
}

impl<'py> Host for Live<'py> {
    type Object = Bound<'py, PyAny>;
    type Class = Same<'py, PyType>;
    type Name = Same<'py, PyString>;

    fn spell(&self, name: Dunder) -> Self::Name {
        Same(match name {
            Dunder::GetAttribute => intern!(self.0, "__getattribute__").clone(),
            Dunder::GetAttr => intern!(self.0, "__getattr__").clone(),
            Dunder::SetAttr => intern!(self.0, "__setattr__").clone(),
            Dunder::Get => intern!(self.0, "__get__").clone(),
            Dunder::Set => intern!(self.0, "__set__").clone(),
            Dunder::Delete => intern!(self.0, "__delete__").clone(),
            rare => PyString::intern(self.0, rare.as_str()),
        })
    }

    fn class_of(&self, object: &Self::Object) -> Self::Class {
        Same(object.get_type())
    }

    fn kind(&self, object: &Self::Object) -> Kind<Self::Class> {
        match (object.cast::<PyType>(), super_parts(object)) {
            (Ok(class), _) => Kind::Class(Same(class.clone())),
            (_, Some((after, start, second))) => {
                Kind::Super { has_instance: !second.is(&start), after: Same(after), start: Same(start) }
            }
            _ => Kind::Instance,
        }
    }

    fn mro(&self, class: &Self::Class) -> impl Iterator<Item = Self::Class> {
        class::each_in_mro(&class.0).map(Same)
    }

    /// A trace's hooks are left out, since they change nothing.
    fn declared(&self, class: &Self::Class, name: &Self::Name) -> Answer<Self::Object> {
        Namespace::of(&class.0).get(&name.0).and_then(hooks::see_through).into()
    }

    fn stored(&self, object: &Self::Object, name: &Self::Name) -> Answer<Self::Object> {
        if let Ok(class) = object.cast::<PyType>() {
            return Namespace::of(class).get(&name.0).into();
        }
        own_dict(object).and_then(|dict| reflect::quiet_get(&dict, &name.0)).into()
    }

    fn instance_dict(&self, class: &Self::Class) -> Answer<()> {
        (class::has_instance_dict(&class.0) || plain_thread_local(&class.0).is_some()).then_some(()).into()
    }

    fn is_immutable(&self, class: &Self::Class) -> bool {
        class::is_immutable(&class.0)
    }

    fn descriptor(&self, value: &Self::Object) -> Descriptor {
        reflect::builtin_descriptor(value).unwrap_or_else(|| Descriptor::of_instance(self, &Same(value.get_type())))
    }

    fn implementation(&self, class: &Self::Class, hook: &Definition<Self>) -> Implementation {
        match reflect::wrapped_protocol(&class.0, &hook.value) {
            Some(protocol) => Implementation::Builtin(protocol),
            // It follows the usual rules, with another `__dict__` for each thread.
            None if plain_thread_local(&class.0)
                .zip(hook.owner.as_ref())
                .is_some_and(|(local, owner)| local.is(&owner.0)) =>
            {
                Implementation::Builtin(Protocol::Object)
            }
            None if is_compiled(&hook.value) => Implementation::Native,
            None => Implementation::Python,
        }
    }
}

pub fn is_compiled(value: &Bound<'_, PyAny>) -> bool {
    reflect::builtin_descriptor(value) == Some(Descriptor::Function)
        && !value.is_instance_of::<pyo3::types::PyFunction>()
}
