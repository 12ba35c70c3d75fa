//! A model in print.

use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use super::pickling;
use crate::ffi::{Arguments, Nesting, object};
use crate::schema::FieldInfo;
use crate::state::ModelRef;
use crate::store::{FieldReader, Found};
use crate::support::errors::{brief, class_name};

fn shown<'a>(model: &'a ModelRef<'_>) -> impl Iterator<Item = &'a FieldInfo> {
    model.schema().fields.iter().filter(|info| info.exported && info.field.get().options().repr)
}

pub fn repr<'py>(this: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = this.py();
    let model = ModelRef::require(this, "__repr__")?;
    let _nesting = Nesting::enter(py)?;
    let mut reader = FieldReader::new(&model);
    let describe = |info: &FieldInfo| {
        Ok(match reader.find(info)? {
            Found::Value(value) => {
                format!("{}={}", info.name.bind(py).to_string_lossy(), value.repr()?.to_string_lossy())
            }
            Found::Unset => format!("{}=<unset>", info.name.bind(py).to_string_lossy()),
            Found::Invalid(value) => format!("{}=<invalid {}>", info.name.bind(py).to_string_lossy(), brief(&value)),
        })
    };
    let parts = object::repr_once(this, || shown(&model).map(describe).collect::<PyResult<Vec<_>>>())?;
    let inside = parts.map_or_else(|| "...".to_owned(), |parts| parts.join(", "));
    Ok(PyString::new(py, &format!("{}({inside})", class_name(this))).into_any())
}

/// The names and values that `repr` shows, for pretty-printers.
pub fn shown_pairs<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let [] = arguments.exactly("__rich_repr__")?;
    let model = ModelRef::require(this, "__rich_repr__")?;
    // A class's own `__repr__` may hide more than ours.
    if pickling::overrides(&this.get_type(), crate::ffi::intern!(this.py(), "__repr__")) {
        return Ok(this.py().None().into_bound(this.py()));
    }
    let pairs = PyList::empty(this.py());
    let mut reader = FieldReader::new(&model);
    for info in shown(&model) {
        if let Found::Value(value) | Found::Invalid(value) = reader.find(info)? {
            pairs.append((&info.name, value))?;
        }
    }
    Ok(pairs.into_any())
}
