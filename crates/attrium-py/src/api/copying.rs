//! `__copy__` and `__deepcopy__`, which do what the pickling hooks would, only sooner.

use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::pickling;
use crate::ffi::class::{self, Namespace};
use crate::ffi::{Arguments, Nesting, intern, model, object};
use crate::graph::is_atom;
use crate::support::imports::{DEEPCOPY, DISPATCH_TABLE};

/// A method that is there only while the class leaves copying to us.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct CopyHook {
    name: Py<PyString>,
    function: Py<PyAny>,
}

fn has_own_hooks(class: &Bound<'_, PyType>) -> PyResult<bool> {
    let py = class.py();
    let hooks = [
        intern!(py, "__reduce_ex__"),
        intern!(py, "__reduce__"),
        intern!(py, "__getstate__"),
        intern!(py, "__setstate__"),
        intern!(py, "__getnewargs__"),
        intern!(py, "__getnewargs_ex__"),
    ];
    Ok(hooks.into_iter().any(|name| pickling::overrides(class, name)) || DISPATCH_TABLE.get(py)?.contains(class)?)
}

#[pymethods]
impl CopyHook {
    fn __get__<'py>(&self, obj: &Bound<'py, PyAny>, class: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = obj.py();
        let name = self.name.bind(py);
        let class = class.cast::<PyType>().map_or_else(|_| obj.get_type(), Clone::clone);
        let base = model::base(py);
        let mut later = class::mro(&class).into_iter().skip_while(|it| !it.is(&base)).skip(1);
        if let Some(theirs) = later.find_map(|it| Namespace::of(&it).get(name)) {
            return if obj.is_none() { Ok(theirs) } else { object::bind(theirs, obj) };
        }
        if has_own_hooks(&class)? {
            return Err(PyAttributeError::new_err(name.clone().unbind()));
        }
        let function = self.function.bind(py);
        if obj.is_none() { Ok(function.clone()) } else { object::method(function, obj) }
    }
}

#[pyfunction(name = "__copy__", signature = (this, /))]
fn copy<'py>(this: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let new = pickling::blank(&this.get_type())?;
    pickling::set_state(&new, &pickling::get_state(this, Arguments::default())?).map(|()| new)
}

#[pyfunction(name = "__deepcopy__", signature = (this, memo, /))]
fn deep_copy<'py>(this: &Bound<'py, PyAny>, memo: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = this.py();
    let _nesting = Nesting::enter(py)?;
    let new = pickling::blank(&this.get_type())?;
    memo.set_item(object::address(this), &new)?;
    let state = pickling::get_state(this, Arguments::default())?.cast_into::<PyDict>()?;
    for (name, value) in state.iter().filter(|(_, value)| !is_atom(value)).collect::<Vec<_>>() {
        state.set_item(name, DEEPCOPY.get(py)?.call1((value, memo))?)?;
    }
    pickling::set_state(&new, &state).map(|()| new)
}

pub fn install(module: &Bound<'_, PyModule>, base: &Bound<'_, PyType>) -> PyResult<()> {
    for function in [wrap_pyfunction!(copy, module)?, wrap_pyfunction!(deep_copy, module)?] {
        let name = object::interned(function.getattr("__name__")?.cast()?)?;
        base.setattr(&name, CopyHook { name: name.clone().unbind(), function: function.into_any().unbind() })?;
    }
    Ok(())
}
