//! A field on a class that is neither a model nor managed: it checks, and tracks nothing.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use super::options::StorageOption;
use super::{Field, ValueSource, weak, write};
use crate::containers::ownership;
use crate::errors::{DefinitionError, ReadOnlyError, class_name, dotted, unset};
use crate::ffi::container::{Checked, Ownership};
use crate::ffi::object;
use crate::missing::{is_missing, missing};
use crate::store::Record;

#[inline]
pub fn dict_of<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyDict>> {
    object::instance_dict(obj)?.ok_or_else(|| {
        let class = class_name(obj);
        DefinitionError::new_err(format!(
            "{class} objects have no __dict__ to keep values in: add '__dict__' to __slots__, or derive from Model"
        ))
    })
}

pub fn swap<'py>(
    dict: &Bound<'py, PyDict>,
    name: &Bound<'py, PyString>,
    value: Option<Bound<'py, PyAny>>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let old = dict.get_item(name)?;
    match value {
        Some(value) => dict.set_item(name, value)?,
        None if old.is_some() => dict.del_item(name)?,
        None => {}
    }
    Ok(old)
}

/// With no constructor to do it, the first read puts the default in place.
pub fn read<'py>(field: &Bound<'py, Field>, obj: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let binding = field.get().binding()?;
    if let StorageOption::Store(store) = &binding.options.storage {
        return Record::of_plain_object(obj, store.bind(obj.py()), binding.name.bind(obj.py()))?
            .read_or_default(field, obj);
    }
    match dict_of(obj)?.get_item(&binding.name)? {
        Some(held) => Ok((!is_missing(&held)).then(|| weak::open(field.get(), held))),
        None => Field::default_for(field, obj)?.map(|default| put(field, obj, &default).map(|()| default)).transpose(),
    }
}

#[inline]
pub fn write<'py>(
    field: &Bound<'py, Field>,
    obj: &Bound<'py, PyAny>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let binding = field.get().binding()?;
    let (name, options) = (binding.name.bind(obj.py()), &binding.options);
    let is_stored = matches!(options.storage, StorageOption::Store(_));
    let held = || if is_stored { Ok(None) } else { dict_of(obj)?.get_item(name) };
    // Nothing marks the end of `__init__` here, so read-only means set once.
    if is_locked(field.get()) && (value.is_none() || is_stored || held()?.is_some()) {
        return Err(write::not_writable(obj, name, None));
    }
    match value {
        Some(value) if Checked::of(value).is_some() && held()?.is_some_and(|held| held.is(value)) => Ok(()),
        Some(value) => put(field, obj, &Field::validate(field, Some(obj), value, ValueSource::Given)?),
        None if is_stored || !options.deletable => {
            Err(ReadOnlyError::new_err(format!("{} cannot be deleted", dotted(obj, name))))
        }
        None if held()?.map_or(!options.has_default(), |held| is_missing(&held)) => Err(unset(obj, name)),
        // The marker keeps the next read from bringing the default back.
        None => {
            let marker = options.has_default().then(|| missing(obj.py())).transpose()?;
            let old = swap(&dict_of(obj)?, name, marker)?;
            ownership::mark(old.iter(), field, Ownership::Detached);
            Ok(())
        }
    }
}

#[inline]
pub fn put<'py>(field: &Bound<'py, Field>, obj: &Bound<'py, PyAny>, validated: &Bound<'py, PyAny>) -> PyResult<()> {
    let binding = field.get().binding()?;
    let name = binding.name.bind(obj.py());
    if let StorageOption::Store(store) = &binding.options.storage {
        return Record::of_plain_object(obj, store.bind(obj.py()), name)?.write_or_create(name, validated);
    }
    let held = weak::wrap(field.get(), obj, validated)?;
    if !binding.compiled(obj.py())?.validator.get().makes_containers {
        return dict_of(obj)?.set_item(name, held);
    }
    let old = swap(&dict_of(obj)?, name, Some(held))?;
    ownership::mark(old.iter(), field, Ownership::Detached);
    ownership::mark([validated], field, if is_locked(field.get()) { Ownership::ReadOnly } else { Ownership::Owned });
    Ok(())
}

pub fn is_locked(field: &Field) -> bool {
    let options = field.options();
    options.readonly || options.set_once || options.key
}
