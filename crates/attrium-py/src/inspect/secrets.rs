//! Which values a trace must not keep: those of `repr=False` fields.

use attrium_lookup::{Dunder, Host};
use pyo3::prelude::*;
use pyo3::types::PyString;

use super::host::{Live, Same, peek};
use super::lookup::{dataclass_detail, dataclass_field, field_of};
use crate::ffi::proxy::Proxy;
use crate::ffi::{class, intern};
use crate::schema::Delegate;

/// Follows proxies and delegates to the field, without running any code.
pub fn is_secret<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> bool {
    const MAX_HOPS: usize = 1_000;
    let onward = |(layer, name): &(Bound<'py, PyAny>, Bound<'py, PyString>)| {
        if let Some(proxy) = Proxy::of(layer) {
            return Some((proxy.held_target()?, name.clone()));
        }
        let class = layer.get_type();
        let found = class::lookup(&class, name).or_else(|| {
            class::lookup(&class, intern!(obj.py(), "__getattr__"))?;
            let live = Live(obj.py());
            Some(attrium_lookup::find(&live, &Same(class.clone()), &live.spell(Dunder::GetAttr)).present()?.value)
        })?;
        found.cast_exact::<Delegate>().ok()?.get().destination(layer, name, peek)
    };
    let mut layers = std::iter::successors(Some((obj.clone(), name.clone())), onward).take(MAX_HOPS);
    layers.any(|(layer, name)| is_declared_secret(&layer, &name))
}

pub fn is_declared_secret<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> bool {
    let is_shown = dataclass_field(&obj.get_type(), name).and_then(|field| dataclass_detail(&field, "repr"));
    is_shown.is_some_and(|it| it.is(pyo3::types::PyBool::new(obj.py(), false)))
        || field_of(obj, name).is_some_and(|field| !field.get().options().repr)
}

/// Whether [`is_secret`] could be true of any name, for any instance of the object's class.
pub fn may_have_any(obj: &Bound<'_, PyAny>) -> bool {
    let class = obj.get_type();
    let is_suspect = |(name, value): (Bound<'_, PyString>, Bound<'_, PyAny>)| {
        super::hooks::see_through(value).is_some_and(|value| value.is_exact_instance_of::<Delegate>())
            || field_of(obj, &name).is_some_and(|field| !field.get().options().repr)
    };
    Proxy::of(obj).is_some()
        || class::lookup(&class, intern!(obj.py(), "__dataclass_fields__")).is_some()
        || class::each_in_mro(&class)
            .filter(|base| !class::is_immutable(base))
            .any(|base| class::Namespace::of(&base).items().into_iter().any(is_suspect))
}
