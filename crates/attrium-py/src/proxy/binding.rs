//! What a proxy gives when it stands in a class, so that a subclass's `__call__` sees the calls of any kind of method.

use pyo3::prelude::*;
use pyo3::types::{PyFunction, PyType};

use super::{attributes, target, twin};
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy::Proxy;
use crate::ffi::{intern, object};
use crate::support::imports::METHOD_TYPE;

type Any<'py> = Bound<'py, PyAny>;

/// `get` calls the target's own `__get__`.
pub fn bind<'py>(
    this: &Proxy<'py>,
    target: &Any<'py>,
    obj: &Any<'py>,
    owner: Option<&Any<'py>>,
    get: impl FnOnce() -> PyResult<Any<'py>>,
) -> PyResult<Any<'py>> {
    let (py, proxy) = (obj.py(), this.object());
    if target.is_instance_of::<PyFunction>() && !obj.is_none() {
        return object::method(proxy, obj);
    }
    let (result, inner) = (get()?, target::unwrap(target)?);
    if let Some(Ok(owner)) = owner.map(Bound::cast)
        && inner.is_instance_of::<PyFunction>()
        && is_implicit_class_method(proxy, owner)
    {
        return object::method(proxy, owner);
    }
    let stand_in = |bound: &Any<'py>| match () {
        () if bound.is(target) => Ok(proxy.clone()),
        () if is_one_of(&inner, &["classmethod", "staticmethod"]) => twin::lasting(this, bound),
        () => twin::passing(this, bound),
    };
    let call = intern!(py, "__call__");
    let decorates = class::lookup(&proxy.get_type(), call).is_some_and(|found| !attributes::is_stock(call, &found));
    if result.get_type().is(METHOD_TYPE.get(py)?)
        && (decorates || inner.is_instance_of::<PyFunction>())
        && is_method(&inner)
    {
        let (function, first) = (result.getattr(intern!(py, "__func__"))?, result.getattr(intern!(py, "__self__"))?);
        return object::method(&stand_in(&function)?, &first);
    }
    if decorates && is_method(&inner) && result.is_callable() { stand_in(&result) } else { Ok(result) }
}

/// As opposed to a property, whose value may happen to be callable.
fn is_method(descriptor: &Any<'_>) -> bool {
    descriptor.is_callable() || is_one_of(descriptor, &["classmethod", "partialmethod", "singledispatchmethod"])
}

fn is_one_of(descriptor: &Any<'_>, classes: &[&str]) -> bool {
    class::each_in_mro(&descriptor.get_type()).any(|base| classes.contains(&&*class::name(&base)))
}

/// Python makes a class method of what has one of these names, but only if that is a plain function.
fn is_implicit_class_method<'py>(proxy: &Any<'py>, owner: &Bound<'py, PyType>) -> bool {
    let names = [intern!(proxy.py(), "__init_subclass__"), intern!(proxy.py(), "__class_getitem__")];
    class::each_in_mro(owner)
        .any(|base| names.iter().any(|name| Namespace::of(&base).get(name).is_some_and(|it| it.is(proxy))))
}
