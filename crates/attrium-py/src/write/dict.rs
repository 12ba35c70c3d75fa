//! The methods of a checked dict that change it.

use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::container_methods::{Answer, none};
use super::container_writer::ContainerWriter;
use crate::containers::{Edit, Span};
use crate::ffi::container::Checked;
use crate::ffi::{Arguments, Method, intern};
use crate::validate::ValidationFailure;

pub fn methods() -> Vec<Method> {
    vec![
        Method::new(c"clear", clear),
        Method::new(c"pop", pop),
        Method::new(c"popitem", pop_last),
        Method::new(c"setdefault", set_default),
        Method::new(c"update", update),
        Method::new(c"__init__", update),
        Method::new(c"__setitem__", set_item),
        Method::new(c"__delitem__", delete_item),
        Method::new(c"__missing__", missing),
        Method::new(c"__ior__", merge_in_place),
        Method::new(c"__reduce_ex__", reduce),
    ]
}

type Pair<'py> = (Bound<'py, PyAny>, Bound<'py, PyAny>);

struct Dict<'a, 'py> {
    writer: ContainerWriter<'a, 'py>,
    entries: &'a Bound<'py, PyDict>,
}

impl<'a, 'py> Dict<'a, 'py> {
    fn open(this: &'a Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(Self { writer: ContainerWriter::open(this)?, entries: this.cast()? })
    }

    fn validate(&self, key: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> PyResult<Pair<'py>> {
        self.writer.validate(|validation| validation.entry(self.writer.validator.get(), key, value))
    }

    /// The keys must be distinct.
    fn put(&self, validated: impl IntoIterator<Item = Pair<'py>>) -> Answer<'py> {
        self.writer.change(|_| {
            let (mut removed, mut added) = (Vec::new(), Vec::new());
            for (key, value) in validated {
                removed.extend(self.entries.get_item(&key)?.into_iter().flat_map(|old| [key.clone(), old]));
                added.extend([key, value]);
            }
            Ok(Edit::new(self.entries, Span::Put, removed, added))
        })?;
        none(self.entries.py())
    }

    fn deletion(&self, span: Span, pairs: Vec<Pair<'py>>) -> Result<Edit, ValidationFailure<'py>> {
        pairs.iter().try_for_each(|(key, _)| self.writer.validator.get().require_optional(key, self.entries))?;
        Ok(Edit::new(self.entries, span, pairs.into_iter().flat_map(<[_; 2]>::from), []))
    }

    fn take(&self, key: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let mut taken = None;
        self.writer.change(|_| {
            taken = self.entries.get_item(key)?;
            self.deletion(Span::Delete(Vec::new()), taken.iter().map(|value| (key.clone(), value.clone())).collect())
        })?;
        Ok(taken)
    }
}

fn absent(key: &Bound<'_, PyAny>) -> PyErr {
    PyKeyError::new_err((key.clone().unbind(),))
}

fn set_item<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [key, value] = arguments.exactly("__setitem__")?;
    let dict = Dict::open(this)?;
    // `groups[key] += more` ends by assigning the container that it has just changed.
    if Checked::of(value).is_some() && dict.entries.get_item(key)?.is_some_and(|held| held.is(value)) {
        return none(this.py());
    }
    dict.put([dict.validate(key, value)?])
}

fn delete_item<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [key] = arguments.exactly("__delitem__")?;
    Dict::open(this)?.take(key)?.ok_or_else(|| absent(key))?;
    none(this.py())
}

fn pop<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let ([key], default) = arguments.leading("pop", 1)?;
    Dict::open(this)?.take(key)?.or_else(|| default.first().cloned()).ok_or_else(|| absent(key))
}

fn pop_last<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let py = this.py();
    let [] = arguments.exactly("popitem")?;
    let dict = Dict::open(this)?;
    let mut taken = None;
    dict.writer.change(|_| {
        // The built-in finds the last entry at once, however many were deleted after it.
        let (key, value): Pair<'py> =
            py.get_type::<PyDict>().call_method1(intern!(py, "popitem"), (this,))?.extract()?;
        dict.entries.set_item(&key, &value)?;
        // The last key needs no rank to come back to its place, unless other keys have one.
        let span =
            if Checked::of(this).and_then(Checked::key_order).is_some() { Span::Delete(Vec::new()) } else { Span::Put };
        dict.deletion(span, vec![taken.insert((key, value)).clone()])
    })?;
    Ok(taken.into_pyobject(py)?.into_any())
}

fn clear<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [] = arguments.exactly("clear")?;
    let dict = Dict::open(this)?;
    dict.writer.change(|_| dict.deletion(Span::Delete(Vec::new()), dict.entries.iter().collect()))?;
    none(this.py())
}

fn set_default<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let ([key], default) = arguments.leading("setdefault", 1)?;
    if let Some(value) = this.cast::<PyDict>()?.get_item(key)? {
        return Ok(value);
    }
    let dict = Dict::open(this)?;
    let (key, mut value) =
        dict.validate(key, &default.first().map_or_else(|| none(this.py()), |default| Ok(default.clone()))?)?;
    dict.writer.change(|_| {
        // Another thread may have got there first.
        let earlier = dict.entries.get_item(&key)?;
        let added = earlier.is_none().then(|| [key, value.clone()]);
        value = earlier.unwrap_or_else(|| value.clone());
        Ok(Edit::new(this, Span::Put, [], added.into_iter().flatten()))
    })?;
    Ok(value)
}

/// Answers as the `defaultdict` or `Counter` would that this is a copy of. Only the first of those keeps its answer.
fn missing<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [key] = arguments.exactly("__missing__")?;
    let fallback = Checked::of(this).and_then(Checked::fallback).ok_or_else(|| absent(key))?;
    let Some(factory) = fallback.getattr_opt(intern!(this.py(), "default_factory"))? else {
        return fallback.get_item(key);
    };
    set_default(this, Arguments { positional: &[key.clone(), factory.call0()?], ..Arguments::default() })
}

fn update<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let py = this.py();
    let dict = Dict::open(this)?;
    let (positional, keywords) = arguments.pack(py)?;
    let given =
        py.get_type::<PyDict>().call(positional, keywords.as_ref())?.cast_into::<PyDict>().map_err(PyErr::from)?;
    // Converting can make two keys one.
    let validated = PyDict::new(py);
    for (key, value) in given.iter().collect::<Vec<_>>() {
        let (key, value) = dict.validate(&key, &value)?;
        validated.set_item(key, value)?;
    }
    dict.put(validated.iter().collect::<Vec<_>>())
}

fn merge_in_place<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [_] = arguments.exactly("__ior__")?;
    update(this, arguments).map(|_| this.clone())
}

/// On its own, a checked dict is copied and pickled as a plain one.
fn reduce<'py>(this: &Bound<'py, PyAny>, _: Arguments<'_, 'py>) -> Answer<'py> {
    let py = this.py();
    let entries = this.cast::<PyDict>()?.items().try_iter()?;
    Ok((py.get_type::<PyDict>(), (), py.None(), py.None(), entries).into_pyobject(py)?.into_any())
}
