//! A field on a class that is neither a model nor managed: it checks, and tracks nothing.

use pyo3::prelude::*;

use super::permission;
use crate::containers::ownership;
use crate::ffi::container::{Checked, Ownership};
use crate::graph::weak;
use crate::schema::{Field, StorageOption, ValueSource};
use crate::store::Record;
use crate::support::dicts::{self, dict_of};
use crate::support::errors::{ReadOnlyError, dotted, unset};
use crate::support::missing::{is_missing, missing};

/// With no constructor to do it, the first read puts the default in place.
pub fn read<'py>(field: &Bound<'py, Field>, obj: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let binding = field.get().binding()?;
    if let StorageOption::Store(store) = &binding.options.storage {
        return Record::of_plain_object(obj, store.bind(obj.py()), binding.name.bind(obj.py()))?
            .read_or_default(field, obj);
    }
    match dict_of(obj)?.get_item(&binding.name)? {
        Some(held) => Ok((!is_missing(&held)).then(|| field.get().open(held))),
        None => Field::default_for(field, obj)?
            .map(|default| keep_default(field, obj, &default).map(|()| default))
            .transpose(),
    }
}

/// A read must not use up the one write of a read-only field. So its default is left out, or marked if it is the object's own.
fn keep_default<'py>(field: &Bound<'py, Field>, obj: &Bound<'py, PyAny>, default: &Bound<'py, PyAny>) -> PyResult<()> {
    if field.get().options().is_readonly() {
        let binding = field.get().binding()?;
        if binding.compiled(obj.py())?.shared_default().is_some() {
            return Ok(());
        }
        dict_of(obj)?.set_item(default_mark(&binding.name), true)?;
    }
    put(field, obj, default)
}

fn default_mark(name: impl std::fmt::Display) -> String {
    format!("__attrium_default_{name}__")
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
    if field.get().options().is_readonly() {
        let is_open = || PyResult::Ok(!is_stored && (held()?.is_none() || dict_of(obj)?.contains(default_mark(name))?));
        return match value {
            Some(value) if is_open()? => {
                put(field, obj, &Field::validate(field, Some(obj), value, ValueSource::Given)?)?;
                dicts::discard(&dict_of(obj)?, &pyo3::types::PyString::new(obj.py(), &default_mark(name)))
            }
            _ => Err(permission::not_writable(obj, name, None)),
        };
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
            let old = dicts::swap(&dict_of(obj)?, name, marker)?;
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
    let old = dicts::swap(&dict_of(obj)?, name, Some(held))?;
    ownership::mark(old.iter(), field, Ownership::Detached);
    ownership::mark(
        [validated],
        field,
        if field.get().options().is_readonly() { Ownership::ReadOnly } else { Ownership::Owned },
    );
    Ok(())
}
