//! The methods of a checked list that change it.

use pyo3::exceptions::{PyIndexError, PyMemoryError, PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyList, PySlice};

use super::container_methods::{Answer, none};
use super::container_writer::{ContainerWriter, validator_if_unwatched};
use crate::containers::{Edit, Span};
use crate::ffi::container::{pop_within_capacity, push_within_capacity};
use crate::ffi::fast_path::{self, Route};
use crate::ffi::{Arguments, Method, intern, object};
use crate::support::errors::class_name;
use crate::support::iteration::collect;
use crate::validate::Kind;

pub fn methods() -> Vec<Method> {
    vec![
        Method::with_fast_path(c"append", fast_append, append),
        Method::with_fast_path(c"pop", fast_pop, pop),
        Method::new(c"extend", extend),
        Method::new(c"insert", insert),
        Method::new(c"remove", remove),
        Method::new(c"clear", clear),
        Method::new(c"sort", sort),
        Method::new(c"reverse", reverse),
        Method::new(c"__init__", refill),
        Method::new(c"__setitem__", set_item),
        Method::new(c"__delitem__", delete_item),
        Method::new(c"__iadd__", add_in_place),
        Method::new(c"__imul__", repeat_in_place),
        Method::new(c"__reduce_ex__", reduce),
    ]
}

type Items<'py> = Vec<Bound<'py, PyAny>>;

struct List<'a, 'py> {
    writer: ContainerWriter<'a, 'py>,
    items: &'a Bound<'py, PyList>,
}

impl<'a, 'py> List<'a, 'py> {
    fn open(this: &'a Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(Self { writer: ContainerWriter::open(this)?, items: this.cast()? })
    }

    /// `index` gives the place that the nth value is bound for.
    fn validate(&self, values: &[Bound<'py, PyAny>], index: impl Fn(usize) -> usize) -> PyResult<Items<'py>> {
        let Kind::List(item, _) = &self.writer.validator.get().kind else { return Ok(values.to_vec()) };
        let item = item.bind(self.items.py());
        self.writer.validate(|validation| {
            values.iter().enumerate().map(|(nth, value)| validation.item(item, index(nth), value)).collect()
        })
    }

    /// Puts `added` in place of the range that `choose` picks, given the length. Returns the first item removed.
    fn splice(
        &self,
        added: Items<'py>,
        choose: impl FnOnce(usize) -> PyResult<(usize, usize)>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let mut first = None;
        self.writer.change(|_| {
            let (start, end) = choose(self.items.len())?;
            let (start, end) = (start.min(self.items.len()), end.min(self.items.len()));
            let removed = (start..end).map(|index| self.items.get_item(index)).collect::<PyResult<Items<'py>>>()?;
            first = removed.first().cloned();
            Ok(Edit::new(self.items, Span::From(start), removed, added))
        })?;
        Ok(first)
    }

    fn push_all(&self, values: &[Bound<'py, PyAny>]) -> PyResult<()> {
        let length = self.items.len();
        self.splice(self.validate(values, |nth| length + nth)?, |length| Ok((length, length))).map(drop)
    }

    /// Lets the built-in do an intricate operation on a plain copy, and takes over the result.
    fn rework(&self, operate: impl FnOnce(&Bound<'py, PyList>) -> PyResult<()>) -> Answer<'py> {
        self.writer.change(|_| {
            let before: Items<'py> = self.items.iter().collect();
            let copy = PyList::new(self.items.py(), &before)?;
            operate(&copy)?;
            if before.len() != self.items.len() || !before.iter().zip(self.items).all(|(then, now)| then.is(now)) {
                return Err(PyValueError::new_err("list modified during the operation").into());
            }
            Ok(Edit::new(self.items, Span::From(0), before, copy))
        })?;
        none(self.items.py())
    }
}

#[inline]
fn fast_append<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Option<Bound<'py, PyAny>> {
    let ([value], [], Kind::List(item, length)) =
        (arguments.positional, arguments.names, &validator_if_unwatched(this)?.kind)
    else {
        return None;
    };
    let list = this.cast::<PyList>().ok()?;
    let done = item.get().surely_accepts(value) && list.len() < length.max && push_within_capacity(list, value);
    done.then(|| fast_path::note_taken(Route::Append)).map(|()| this.py().None().into_bound(this.py()))
}

#[inline]
fn fast_pop<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Option<Bound<'py, PyAny>> {
    let ([], [], Kind::List(item, length)) =
        (arguments.positional, arguments.names, &validator_if_unwatched(this)?.kind)
    else {
        return None;
    };
    let list = this.cast::<PyList>().ok()?;
    (!item.get().makes_containers && list.len() > length.min)
        .then(|| pop_within_capacity(list))?
        .inspect(|_| fast_path::note_taken(Route::Pop))
}

fn append<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    List::open(this)?.push_all(arguments.exactly::<1>("append")?)?;
    none(this.py())
}

fn extend<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [iterable] = arguments.exactly("extend")?;
    List::open(this)?.push_all(&collect(iterable)?)?;
    none(this.py())
}

fn add_in_place<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    extend(this, arguments).map(|_| this.clone())
}

fn repeat_in_place<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [count] = arguments.exactly("__imul__")?;
    let list = List::open(this)?;
    let count = usize::try_from(count.extract::<isize>()?).unwrap_or(0);
    let total = list.items.len().checked_mul(count).ok_or_else(|| PyMemoryError::new_err(()))?;
    list.writer.validate(|_| list.writer.validator.get().require_length(total, this))?;
    match count.checked_sub(1) {
        Some(more) => list.push_all(&collect(&list.items.get_slice(0, usize::MAX).mul(more)?)?)?,
        None => drop(clear(this, Arguments::default())?),
    }
    Ok(this.clone())
}

fn clamped(index: isize, length: usize) -> usize {
    if index < 0 { length.saturating_add_signed(index) } else { index.cast_unsigned().min(length) }
}

/// The range of the one item at `index`.
fn item_range(index: isize, length: usize, operation: &str) -> PyResult<(usize, usize)> {
    let at = if index < 0 { length.checked_add_signed(index) } else { Some(index.cast_unsigned()) };
    at.filter(|at| *at < length)
        .map(|at| (at, at + 1))
        .ok_or_else(|| PyIndexError::new_err(format!("{operation} index out of range")))
}

fn insert<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [index, value] = arguments.exactly("insert")?;
    let (list, index) = (List::open(this)?, index.extract()?);
    let added = list.validate(std::slice::from_ref(value), |_| clamped(index, list.items.len()))?;
    list.splice(added, |length| Ok((clamped(index, length), clamped(index, length))))?;
    none(this.py())
}

fn pop<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let ([], index) = arguments.leading("pop", 1)?;
    let index = index.first().map_or(Ok(-1), pyo3::types::PyAnyMethods::extract)?;
    let empty = || PyIndexError::new_err("pop from empty list");
    List::open(this)?
        .splice(Vec::new(), |length| if length == 0 { Err(empty()) } else { item_range(index, length, "pop") })?
        .ok_or_else(empty)
}

fn remove<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [value] = arguments.exactly("remove")?;
    let list = List::open(this)?;
    list.splice(Vec::new(), |_| {
        let mut at = 0;
        while let Ok(item) = list.items.get_item(at) {
            if item.is(value) || item.eq(value)? {
                return Ok((at, at + 1));
            }
            at += 1;
        }
        Err(PyValueError::new_err("list.remove(x): x not in list"))
    })?;
    none(this.py())
}

fn clear<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [] = arguments.exactly("clear")?;
    refill(this, arguments)
}

fn refill<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let ([], iterable) = arguments.leading("list", 1)?;
    let list = List::open(this)?;
    let values = iterable.first().map(collect).transpose()?.unwrap_or_default();
    list.splice(list.validate(&values, |nth| nth)?, |length| Ok((0, length)))?;
    none(this.py())
}

fn sort<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let (positional, keywords) = arguments.pack(this.py())?;
    List::open(this)?
        .rework(|copy| copy.call_method(intern!(this.py(), "sort"), positional, keywords.as_ref()).map(drop))
}

fn reverse<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [] = arguments.exactly("reverse")?;
    List::open(this)?.rework(PyListMethods::reverse)
}

fn subscript(index: &Bound<'_, PyAny>) -> PyResult<isize> {
    let py = index.py();
    if object::special(index, intern!(py, "__index__"))?.is_none() {
        return Err(PyTypeError::new_err(format!(
            "list indices must be integers or slices, not {}",
            class_name(index)
        )));
    }
    index.extract().map_err(|error: PyErr| {
        if error.is_instance_of::<PyOverflowError>(py) {
            PyIndexError::new_err("cannot fit 'int' into an index-sized integer")
        } else {
            error
        }
    })
}

/// Assigns to a slice or, with no `values`, deletes it.
fn change_slice<'py>(
    list: &List<'_, 'py>,
    slice: &Bound<'py, PySlice>,
    values: Option<&Bound<'py, PyAny>>,
) -> Answer<'py> {
    let py = slice.py();
    let values = values.map(collect).transpose()?;
    let bounds = slice.indices(list.items.len().cast_signed())?;
    let place =
        |nth: usize| bounds.start.saturating_add(bounds.step.saturating_mul(nth.cast_signed())).max(0).cast_unsigned();
    let added = values.map(|values| list.validate(&values, place)).transpose()?;
    if bounds.step != 1 {
        return list.rework(|copy| match added {
            Some(added) => copy.as_any().set_item(slice, PyList::new(py, added)?),
            None => copy.as_any().del_item(slice),
        });
    }
    list.splice(added.unwrap_or_default(), |length| {
        let bounds = slice.indices(length.cast_signed())?;
        Ok((bounds.start.cast_unsigned(), bounds.start.cast_unsigned() + bounds.slicelength))
    })?;
    none(py)
}

fn set_item<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [index, value] = arguments.exactly("__setitem__")?;
    let list = List::open(this)?;
    if let Ok(slice) = index.cast::<PySlice>() {
        return change_slice(&list, slice, Some(value));
    }
    let index = subscript(index)?;
    let (at, _) = item_range(index, list.items.len(), "list assignment")?;
    // `rows[0] += more` ends by assigning the container that it has just changed.
    if !list.items.get_item(at)?.is(value) {
        list.splice(list.validate(std::slice::from_ref(value), |_| at)?, |length| {
            item_range(index, length, "list assignment")
        })?;
    }
    none(this.py())
}

fn delete_item<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [index] = arguments.exactly("__delitem__")?;
    let list = List::open(this)?;
    if let Ok(slice) = index.cast::<PySlice>() {
        return change_slice(&list, slice, None);
    }
    let index = subscript(index)?;
    list.splice(Vec::new(), |length| item_range(index, length, "list assignment"))?;
    none(this.py())
}

/// On its own, a checked list is copied and pickled as a plain one.
fn reduce<'py>(this: &Bound<'py, PyAny>, _: Arguments<'_, 'py>) -> Answer<'py> {
    let py = this.py();
    Ok((py.get_type::<PyList>(), (), py.None(), this.try_iter()?).into_pyobject(py)?.into_any())
}
