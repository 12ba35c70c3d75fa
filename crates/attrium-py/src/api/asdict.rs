//! Models as plain data.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple};

use crate::ffi::Nesting;
use crate::ffi::proxy::Proxy;
use crate::state::ModelRef;
use crate::store;
use crate::support::errors::class_name;
use crate::support::imports::{CHAIN_MAP, DEQUE};

/// Return the public fields as a dict, with nested models and containers made plain too.
///
/// >>> class Basket(Model):
/// ...     items: list[str] = []
/// >>> asdict(Basket(["pear"]))
/// {'items': ['pear']}
#[pyfunction(signature = (obj, /))]
pub fn asdict<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    fields_of(&ModelRef::behind(obj, "asdict()")?)
}

fn fields_of<'py>(model: &ModelRef<'py>) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(model.py());
    let mut reader = store::FieldReader::new(model);
    for info in model.schema().fields.iter().filter(|info| info.exported) {
        if let Some(value) = reader.read(info)? {
            dict.set_item(&info.name, plain(value)?)?;
        }
    }
    Ok(dict)
}

fn plain(value: Bound<'_, PyAny>) -> PyResult<Bound<'_, PyAny>> {
    let py = value.py();
    if value.is_instance_of::<PyString>()
        || value.is_instance_of::<PyInt>()
        || value.is_exact_instance_of::<PyFloat>()
        || value.is_none()
    {
        return Ok(value);
    }
    let _nesting = Nesting::enter(py)?;
    let items = || value.try_iter()?.map(|item| plain(item?)).collect::<PyResult<Vec<_>>>();
    if let Some(model) = ModelRef::of(&Proxy::held_behind(&value))? {
        Ok(fields_of(&model)?.into_any())
    } else if value.is_instance_of::<PyList>() {
        Ok(PyList::new(py, items()?)?.into_any())
    } else if value.is_instance_of::<PyTuple>() {
        let tuple = PyTuple::new(py, items()?)?;
        let is_named = !value.is_exact_instance_of::<PyTuple>() && value.hasattr("_make")?;
        if is_named { value.call_method1("_make", (tuple,)) } else { Ok(tuple.into_any()) }
    } else if let Ok(dict) = value.cast::<PyDict>() {
        let copy = PyDict::new(py);
        for (key, item) in dict.copy()?.iter().collect::<Vec<_>>() {
            copy.set_item(key, plain(item)?)?;
        }
        Ok(copy.into_any())
    } else if value.is_instance_of::<PySet>() || value.is_instance_of::<PyFrozenSet>() {
        let list = PyList::new(py, items()?)?;
        let class = if value.is_instance_of::<PySet>() { py.get_type::<PySet>() } else { py.get_type::<PyFrozenSet>() };
        // Members that became dicts cannot be in a set.
        class
            .call1((&list,))
            .or_else(|error| if error.is_instance_of::<PyTypeError>(py) { Ok(list.into_any()) } else { Err(error) })
    } else if value.is_instance(DEQUE.get(py)?)? {
        DEQUE.get(py)?.call1((items()?, value.getattr("maxlen")?))
    } else if value.is_instance(CHAIN_MAP.get(py)?)? || matches!(&*class_name(&value), "mappingproxy" | "frozendict") {
        plain(py.get_type::<PyDict>().call1((value,))?)
    } else {
        Ok(value)
    }
}
