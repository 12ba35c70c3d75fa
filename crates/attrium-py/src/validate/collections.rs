//! Validators for values that hold other values.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFrozenSet, PyList, PyRange, PySet, PyString, PyTuple, PyType};

use super::{Key, Kind, Length, ValidationFailure, ValidationResult, ValidationState, Validator};
use crate::ffi::container::{Checked, Shape};
use crate::ffi::{intern, object};
use crate::support::imports::{COLLECTION, FALLBACK_FOR, ITERATOR};

type Items<'py> = Vec<Bound<'py, PyAny>>;

impl<'py> ValidationState<'_, 'py> {
    /// `None` if the value is not the right kind of collection at all.
    pub(super) fn collection(
        &mut self,
        validator: &Bound<'py, Validator>,
        value: &Bound<'py, PyAny>,
    ) -> Result<Option<Bound<'py, PyAny>>, ValidationFailure<'py>> {
        let py = value.py();
        let accepted = match &validator.get().kind {
            Kind::List(item, length) if let Ok(list) = value.cast::<PyList>() => {
                self.list(validator, item.bind(py), *length, list)
            }
            Kind::Set(item, length) if value.is_instance_of::<PySet>() => {
                self.set(validator, item.bind(py), *length, value)
            }
            Kind::Dict(..) | Kind::TypedDict { .. } if let Ok(dict) = value.cast::<PyDict>() => {
                self.dict(validator, dict)
            }
            Kind::FrozenSet(item) if value.is_instance_of::<PyFrozenSet>() => {
                let given = members(value)?;
                let items =
                    given.iter().map(|member| self.member(item.bind(py), member)).collect::<Result<Items<'py>, _>>()?;
                if unchanged(&given, &items) { Ok(value.clone()) } else { Ok(PyFrozenSet::new(py, items)?.into_any()) }
            }
            Kind::Tuple { leading, repeated, trailing } if let Ok(tuple) = value.cast::<PyTuple>() => {
                self.tuple(leading, repeated.as_ref(), trailing, tuple)
            }
            Kind::Abstract(origin, item, mapped) if value.is_instance(origin.bind(py))? => self
                .in_place(|this| this.check_contents(origin.bind(py), item.bind(py), mapped.as_ref(), value))
                .map(|()| value.clone()),
            Kind::Record(class, attributes) if value.is_instance(class.bind(py))? => {
                self.in_place(|this| this.check_attributes(attributes, value)).map(|()| value.clone())
            }
            _ => return Ok(None),
        };
        accepted.map(Some)
    }

    /// For an object that is kept, so that nothing inside it can be replaced.
    fn in_place<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let owned_by = self.owned_by.take();
        let outcome = check(self);
        self.owned_by = owned_by;
        outcome
    }

    fn check_attributes(
        &mut self,
        attributes: &[Key],
        value: &Bound<'py, PyAny>,
    ) -> Result<(), ValidationFailure<'py>> {
        let py = value.py();
        if !self.first_visit(attributes, value) {
            return Ok(());
        }
        for Key { name, validator, .. } in attributes {
            if let Some(held) = value.getattr_opt(name)? {
                self.apply(validator.bind(py), &held).map_err(|failure| failure.at(name.bind(py)))?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn item(
        &mut self,
        validator: &Bound<'py, Validator>,
        index: usize,
        item: &Bound<'py, PyAny>,
    ) -> ValidationResult<'py> {
        self.apply(validator, item).map_err(|failure| failure.at_index(item.py(), index))
    }

    pub fn member(&mut self, validator: &Bound<'py, Validator>, member: &Bound<'py, PyAny>) -> ValidationResult<'py> {
        self.apply(validator, member).map_err(|failure| failure.in_role("item"))
    }

    /// One key and value of a `dict` or `TypedDict`.
    pub fn entry(
        &mut self,
        validator: &Validator,
        key: &Bound<'py, PyAny>,
        value: &Bound<'py, PyAny>,
    ) -> Result<(Bound<'py, PyAny>, Bound<'py, PyAny>), ValidationFailure<'py>> {
        let py = key.py();
        let (key, value_validator) = match &validator.kind {
            Kind::Dict(key_validator, value_validator, _) => (self.key(key_validator.bind(py), key)?, value_validator),
            Kind::TypedDict { keys, extra, .. } => {
                let text = key.cast::<PyString>().ok();
                let known =
                    text.and_then(|text| keys.iter().find(|known| object::str_equal(known.name.bind(py), text)));
                match (known, extra) {
                    (Some(known), _) => (known.name.bind(py).clone().into_any(), &known.validator),
                    (None, Some(extra)) if text.is_some() => (key.clone(), extra),
                    // A `TypedDict` with more keys is a subtype.
                    _ if self.is_lenient => return Ok((key.clone(), value.clone())),
                    _ => {
                        let names: Vec<_> = keys.iter().map(|known| known.name.clone_ref(py).into_any()).collect();
                        return Err(
                            ValidationFailure::must_be(super::describe::choices(py, &names), key).in_role("key")
                        );
                    }
                }
            }
            _ => return Ok((key.clone(), value.clone())),
        };
        let value = self.apply(value_validator.bind(py), value).map_err(|failure| failure.at(&key))?;
        Ok((key, value))
    }

    fn key(&mut self, validator: &Bound<'py, Validator>, key: &Bound<'py, PyAny>) -> ValidationResult<'py> {
        self.apply(validator, key).map_err(|failure| failure.in_role("key"))
    }

    fn fresh(&self, shape: Shape, validator: &Bound<'py, Validator>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.owned_by.map(|owned_by| Checked::create(shape, validator, owned_by)).transpose()
    }

    fn list(
        &mut self,
        validator: &Bound<'py, Validator>,
        item: &Bound<'py, Validator>,
        length: Length,
        given: &Bound<'py, PyList>,
    ) -> ValidationResult<'py> {
        length.require(given.len(), given)?;
        let Some(copy) = self.fresh(Shape::List, validator)? else {
            given.iter().enumerate().try_for_each(|(index, it)| self.item(item, index, &it).map(drop))?;
            return Ok(given.clone().into_any());
        };
        // Copied first, so that a predicate that changes the original cannot slip an item past.
        let list = copy.cast::<PyList>().map_err(PyErr::from)?;
        // CPython would go through the `__iter__` of a subclass.
        let source =
            if given.is_exact_instance_of::<PyList>() { given.clone() } else { given.get_slice(0, given.len()) };
        list.set_slice(0, 0, &source)?;
        length.require(list.len(), list)?;
        for (index, it) in list.iter().enumerate().filter(|(_, it)| !item.get().surely_accepts(it)) {
            list.set_item(index, self.item(item, index, &it)?)?;
        }
        Ok(copy)
    }

    fn set(
        &mut self,
        validator: &Bound<'py, Validator>,
        item: &Bound<'py, Validator>,
        length: Length,
        given: &Bound<'py, PyAny>,
    ) -> ValidationResult<'py> {
        let copy = self.fresh(Shape::Set, validator)?;
        let set = copy.as_ref().unwrap_or(given).cast::<PySet>().map_err(PyErr::from)?;
        for member in members(given)? {
            let accepted = self.member(item, &member)?;
            if copy.is_some() {
                set.add(accepted)?;
            }
        }
        length.require(set.len(), given)?;
        Ok(set.clone().into_any())
    }

    fn dict(&mut self, validator: &Bound<'py, Validator>, given: &Bound<'py, PyDict>) -> ValidationResult<'py> {
        let copy = self.fresh(Shape::Dict, validator)?;
        let dict = copy.as_ref().unwrap_or(given).cast::<PyDict>().map_err(PyErr::from)?;
        // `copy` follows the order of an `OrderedDict`, which its raw entries may not.
        let is_plain = given.is_exact_instance_of::<PyDict>() || self.is_lenient;
        let source = if is_plain { given.clone() } else { given.copy()? };
        if let Some(copy) = copy.as_ref().and_then(Checked::of).filter(|_| !is_plain) {
            let fallback = match Checked::of(given) {
                Some(checked) => checked.fallback().cloned(),
                None => Some(FALLBACK_FOR.get(given.py())?.call1((given,))?).filter(|found| !found.is_none()),
            };
            fallback.into_iter().for_each(|fallback| copy.offer_fallback(fallback));
        }
        for (key, value) in source.iter().collect::<Vec<_>>() {
            let (key, value) = self.entry(validator.get(), &key, &value)?;
            if copy.is_some() {
                dict.set_item(key, value)?;
            }
        }
        validator.get().require_length(dict.len(), dict)?;
        validator.get().require_keys(dict, |required| Ok(!dict.contains(required)?))?;
        Ok(dict.clone().into_any())
    }

    fn tuple(
        &mut self,
        leading: &[Py<Validator>],
        repeated: Option<&Py<Validator>>,
        trailing: &[Py<Validator>],
        given: &Bound<'py, PyTuple>,
    ) -> ValidationResult<'py> {
        let py = given.py();
        let fixed = leading.len() + trailing.len();
        Length { min: fixed, max: if repeated.is_some() { usize::MAX } else { fixed } }.require(given.len(), given)?;
        let middle = repeated.into_iter().cycle().take(given.len() - fixed);
        let pairs = leading.iter().chain(middle).chain(trailing).zip(given.as_slice());
        let items = pairs
            .enumerate()
            .map(|(index, (validator, it))| self.item(validator.bind(py), index, it))
            .collect::<Result<Items<'py>, _>>()?;
        if unchanged(given.as_slice(), &items) {
            return Ok(given.clone().into_any());
        }
        let changed = PyTuple::new(py, items)?.into_any();
        let is_named = !given.is_exact_instance_of::<PyTuple>() && given.hasattr(intern!(py, "_make"))?;
        Ok(if is_named { given.call_method1(intern!(py, "_make"), (changed,))? } else { changed })
    }

    fn check_contents(
        &mut self,
        origin: &Bound<'py, PyType>,
        item: &Bound<'py, Validator>,
        mapped: Option<&Py<Validator>>,
        value: &Bound<'py, PyAny>,
    ) -> Result<(), ValidationFailure<'py>> {
        let py = origin.py();
        let is_any = |validator: &Validator| matches!(validator.kind, Kind::Any);
        // Only a collection can be read without being used up.
        if (is_any(item.get()) && mapped.is_none_or(|mapped| is_any(mapped.get())))
            || (self.is_lenient && !super::lenient::is_read_quietly(value))
            || !value.is_instance(COLLECTION.get(py)?)?
            || value.is_instance(ITERATOR.get(py)?)?
        {
            return Ok(());
        }
        if let Some(mapped) = mapped {
            for pair in value.call_method0(intern!(py, "items"))?.try_iter()? {
                let (key, it): (Bound<'py, PyAny>, Bound<'py, PyAny>) = pair?.extract()?;
                self.key(item, &key)?;
                self.apply(mapped.bind(py), &it).map_err(|failure| failure.at(&key))?;
            }
            return Ok(());
        }
        // Each item of a range is an int, and there may be more than can be counted.
        if value.is_exact_instance_of::<PyRange>() && matches!(item.get().kind, Kind::Int) {
            return Ok(());
        }
        for (index, it) in value.try_iter()?.take(value.len()?).enumerate() {
            self.item(item, index, &it?)?;
            py.check_signals()?;
        }
        Ok(())
    }
}

impl Length {
    pub fn require<'py>(self, length: usize, value: &Bound<'py, PyAny>) -> Result<(), ValidationFailure<'py>> {
        if self.allows(length) {
            return Ok(());
        }
        let wanted = match self {
            Self { min, max } if min == max => format!("of length {min}"),
            Self { min, .. } if length < min => format!("of length >= {min}"),
            Self { max, .. } => format!("of length <= {max}"),
        };
        Err(ValidationFailure::wrong_length(wanted, length, value))
    }
}

impl Validator {
    pub fn require_length<'py>(
        &self,
        length: usize,
        container: &Bound<'py, PyAny>,
    ) -> Result<(), ValidationFailure<'py>> {
        match &self.kind {
            Kind::List(_, allowed) | Kind::Set(_, allowed) | Kind::Dict(_, _, allowed) => {
                allowed.require(length, container)
            }
            _ => Ok(()),
        }
    }

    /// Refuses to let a `TypedDict` lose a key that it needs.
    pub fn require_optional<'py>(
        &self,
        key: &Bound<'py, PyAny>,
        dict: &Bound<'py, PyDict>,
    ) -> Result<(), ValidationFailure<'py>> {
        self.require_keys(dict, |required| key.eq(required))
    }

    fn require_keys<'py>(
        &self,
        dict: &Bound<'py, PyDict>,
        lacks: impl Fn(&Py<PyString>) -> PyResult<bool>,
    ) -> Result<(), ValidationFailure<'py>> {
        let Kind::TypedDict { name, keys, .. } = &self.kind else { return Ok(()) };
        for key in keys.iter().filter(|key| key.required) {
            if lacks(&key.name)? {
                return Err(ValidationFailure::must_be(format!("{name} with the key '{}'", key.name), dict));
            }
        }
        Ok(())
    }
}

/// The real members of a set, whatever `__iter__` a subclass defines.
fn members<'py>(set: &Bound<'py, PyAny>) -> PyResult<Items<'py>> {
    set.py().get_type::<PySet>().call1((set,))?.try_iter()?.collect()
}

fn unchanged(given: &[Bound<'_, PyAny>], accepted: &[Bound<'_, PyAny>]) -> bool {
    given.iter().zip(accepted).all(|(given, accepted)| given.is(accepted))
}
