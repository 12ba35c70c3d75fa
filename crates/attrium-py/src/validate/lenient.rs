//! What a type checker accepts beyond what a field does. `@checked` judges by these rules.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyComplex, PyFloat, PyInt, PyMemoryView, PyType};

use super::Kind;
use super::describe::origin;
use super::validation::{declares, is_subclass};
use crate::ffi::{class, intern};

/// Whether a value that is not of the kind may stand in for one that is.
pub(super) fn stands_in(kind: &Kind, value: &Bound<'_, PyAny>) -> PyResult<bool> {
    let py = value.py();
    // A mock with a spec, like a proxy, claims a class.
    let claimed = match value.getattr(intern!(py, "__class__")) {
        Ok(claimed) => claimed.cast_into::<PyType>().unwrap_or_else(|_| value.get_type()),
        // A proxy that has no target yet.
        Err(error) if error.is_instance_of::<PyException>(py) => return Ok(true),
        Err(error) => return Err(error),
    };
    // Type checkers take a mock for `Any`.
    let is_mock = class::lookup(&value.get_type(), intern!(py, "mock_add_spec")).is_some();
    if is_mock && claimed.is(value.get_type()) {
        return Ok(true);
    }
    if let Kind::Subclass(of) = kind {
        let is_alias = |base: Bound<'_, PyType>| matches!(&*class::name(&base), "GenericAlias" | "_BaseGenericAlias");
        if class::each_in_mro(&value.get_type()).any(is_alias) {
            let origin = value.getattr(intern!(py, "__origin__"))?;
            return origin.cast().map_or(Ok(false), |origin| is_subclass(origin, of.bind(py)));
        }
        // A mock of a class claims to be an instance of it.
        let is_mocked = is_mock && value.is_callable() && is_subclass(&claimed, of.bind(py))?;
        return Ok(
            is_mocked || (!value.is_instance_of::<PyType>() && class::derives_from(&claimed, &py.get_type::<PyType>()))
        );
    }
    if let Kind::Protocol(_, members) = kind {
        // For a type checker, `__getattr__` supplies every member.
        return Ok(class::lookup(&claimed, intern!(py, "__getattr__")).is_some()
            || members.iter().all(|member| declares(&claimed, member.bind(py))));
    }
    let Some(wanted) = origin(py, kind) else { return Ok(false) };
    let is = |class: Bound<'_, PyType>| class::derives_from(&claimed, &class);
    Ok(match &wanted {
        it if it.is(py.get_type::<PyFloat>()) => is(py.get_type::<PyInt>()),
        it if it.is(py.get_type::<PyComplex>()) => is(py.get_type::<PyInt>()) || is(py.get_type::<PyFloat>()),
        it if it.is(py.get_type::<PyBytes>()) => is(py.get_type::<PyByteArray>()) || is(py.get_type::<PyMemoryView>()),
        _ => false,
    } || is(wanted))
}

/// Whether going through the collection runs no code of the user's.
pub(super) fn is_read_quietly(collection: &Bound<'_, PyAny>) -> bool {
    let (py, class) = (collection.py(), collection.get_type());
    let is_native = |name| {
        class::lookup(&class, name).is_none_or(|method| {
            matches!(&*class::name(&method.get_type()), "wrapper_descriptor" | "method_descriptor")
        })
    };
    let is_stock = |base: Bound<'_, PyType>| {
        class::is_immutable(&base)
            && !base.is(py.get_type::<PyAny>())
            && base.module().is_ok_and(|module| module == "builtins" || module == "collections")
    };
    class::each_in_mro(&class).any(is_stock)
        && [intern!(py, "__iter__"), intern!(py, "__len__"), intern!(py, "items")].into_iter().all(is_native)
}
