//! What kind of function a user has handed over.

use pyo3::intern;
use pyo3::prelude::*;

use super::errors::{DefinitionError, brief};
use super::imports::PARTIAL;
use crate::ffi::class;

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
