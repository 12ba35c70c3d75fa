//! What a proxy gives when it stands in a class, so that a subclass's `__call__` sees the calls of any kind of method.

use pyo3::prelude::*;
use pyo3::types::PyFunction;

use super::classes::declared_class;
use super::{attributes, target};
use crate::ffi::proxy::Proxy;
use crate::ffi::{class, intern, object};
use crate::support::errors::class_name;
use crate::support::imports::METHOD_TYPE;

type Any<'py> = Bound<'py, PyAny>;

/// `get` calls the target's own `__get__`.
pub fn bind<'py>(
    this: &Proxy<'py>,
    target: &Any<'py>,
    obj: &Any<'py>,
    get: impl FnOnce() -> PyResult<Any<'py>>,
) -> PyResult<Any<'py>> {
    let (py, proxy) = (obj.py(), this.object());
    if target.is_instance_of::<PyFunction>() && !obj.is_none() {
        return object::method(proxy, obj);
    }
    let (result, inner) = (get()?, target::unwrap(target)?);
    let call = intern!(py, "__call__");
    let decorates = class::lookup(&proxy.get_type(), call).is_some_and(|found| !attributes::is_stock(call, &found));
    if result.get_type().is(METHOD_TYPE.get(py)?)
        && (decorates || inner.is_instance_of::<PyFunction>())
        && is_method(&inner)
    {
        let (function, first) = (result.getattr(intern!(py, "__func__"))?, result.getattr(intern!(py, "__self__"))?);
        return object::method(&if function.is(target) { proxy.clone() } else { twin(this, &function)? }, &first);
    }
    Ok(match () {
        () if !decorates || result.is(target) || !is_method(&inner) || !result.is_callable() => result,
        () if class_name(target) == "staticmethod" => proxy.clone(),
        () => twin(this, &result)?,
    })
}

/// As opposed to a property, whose value may happen to be callable.
fn is_method(descriptor: &Any<'_>) -> bool {
    let is_wrapper = |base| matches!(&*class::name(&base), "classmethod" | "partialmethod" | "singledispatchmethod");
    descriptor.is_callable() || class::each_in_mro(&descriptor.get_type()).any(is_wrapper)
}

/// The same proxy round what the target has turned into, since a `classmethod` cannot be called itself.
fn twin<'py>(this: &Proxy<'py>, bound: &Any<'py>) -> PyResult<Any<'py>> {
    let twin = target::restore_proxy(&declared_class(&this.object().get_type()), bound)?;
    super::native::require(&twin)?.share_values(this).map(|()| twin.clone())
}
