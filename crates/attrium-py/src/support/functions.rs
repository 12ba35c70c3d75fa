//! What kind of function a user has handed over.

use pyo3::prelude::*;

use super::errors::{DefinitionError, brief};
use super::imports::PARTIAL;
use crate::ffi::{class, intern, object};

const GENERATOR: u32 = 0x20;
const COROUTINE: u32 = 0x80;
const ASYNC_GENERATOR: u32 = 0x200;

/// Nothing would await a coroutine, and a cached one could be awaited only once.
pub fn require_plain_function(user: &str, function: &Bound<'_, PyAny>) -> PyResult<()> {
    require_callback(user, function)?;
    refuse_async(user, function)
}

pub fn refuse_async(user: &str, function: &Bound<'_, PyAny>) -> PyResult<()> {
    if code_flags(function)? & (COROUTINE | ASYNC_GENERATOR) != 0 {
        return Err(DefinitionError::new_err(format!(
            "{user} cannot take an async def: use a plain function, which may start a task"
        )));
    }
    Ok(())
}

/// For the result of a function that hid its `async def` behind a plain one.
#[inline]
pub fn refuse_coroutine<'py>(user: &str, result: Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    if !object::is_coroutine(&result) {
        return Ok(result);
    }
    result.call_method0("close")?;
    Err(DefinitionError::new_err(format!("{user} returned a coroutine, which nothing would await")))
}

/// For a result that is taken for true or false. A generator or a `map` is true, whatever it would yield.
pub fn verdict(user: &str, result: Bound<'_, PyAny>) -> PyResult<bool> {
    let result = refuse_coroutine(user, result)?;
    if is_used_up_by_reading(&result) {
        let kind = class::name(&result.get_type());
        return Err(DefinitionError::new_err(format!(
            "{user} returned a {kind}, which is always true: pass it to all()"
        )));
    }
    result.is_truthy()
}

/// A generator, or an iterator of the standard library's that only goes through values.
#[inline]
pub fn is_used_up_by_reading(value: &Bound<'_, PyAny>) -> bool {
    object::is_iterator(value) && {
        let class = value.get_type();
        class::is_immutable(&class) && class.module().is_ok_and(|module| module == "builtins" || module == "itertools")
    }
}

/// A plain function or an `async def`.
pub fn require_callback(user: &str, function: &Bound<'_, PyAny>) -> PyResult<()> {
    if !function.is_callable() {
        return Err(DefinitionError::new_err(format!("{user} needs a function, got {}", brief(function))));
    }
    if code_flags(function)? & ASYNC_GENERATOR != 0 {
        return Err(DefinitionError::new_err(format!("{user} cannot take an async generator")));
    }
    Ok(())
}

pub fn is_generator(function: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(code_flags(function)? & GENERATOR != 0)
}

pub fn is_async(function: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(code_flags(function)? & COROUTINE != 0)
}

/// Those of the function, or of the one inside a `partial` or a callable object. `inspect` is too slow to import.
fn code_flags(function: &Bound<'_, PyAny>) -> PyResult<u32> {
    let py = function.py();
    let code_of = |function: Option<Bound<'_, PyAny>>| {
        let code = function.map(|function| function.getattr_opt(intern!(py, "__code__"))).transpose()?.flatten();
        PyResult::Ok(code.and_then(|code| code.getattr(intern!(py, "co_flags")).ok()?.extract::<u32>().ok()))
    };
    if let Some(flags) = code_of(Some(function.clone()))? {
        return Ok(flags);
    }
    let inner = if function.is_instance(PARTIAL.get(py)?)? {
        function.getattr_opt(intern!(py, "func"))?
    } else {
        class::lookup(&function.get_type(), intern!(py, "__call__"))
    };
    Ok(code_of(inner)?.unwrap_or(0))
}
