//! Loads lists, tuples, sets and mappings.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFrozenSet, PyInt, PyList, PySet, PyString, PyTuple, PyType};

use super::form::ClassPlan;
use super::loader::{Any, Loaded, Loader, Stop};
use super::problems::Detail;
use crate::ffi::container::push_within_capacity;
use crate::ffi::{class, object};
use crate::support::errors::suggestion;
use crate::support::imports::MAPPING;
use crate::validate::{Key, Kind, Length, ValidationFailure, ValidationState, Validator};

pub type Entries<'py> = Vec<(Any<'py>, Any<'py>)>;

pub fn is_sequence(value: &Any<'_>) -> bool {
    value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>()
}

fn is_set(value: &Any<'_>) -> bool {
    value.is_instance_of::<PySet>() || value.is_instance_of::<PyFrozenSet>()
}

/// Those of any mapping, such as `os.environ`.
pub fn entries_of<'py>(value: &Any<'py>) -> PyResult<Option<Entries<'py>>> {
    if let Ok(dict) = value.cast_exact::<PyDict>() {
        return Ok(Some(dict.iter().collect()));
    }
    if is_sequence(value) || value.is_instance_of::<PyString>() || !value.is_instance(MAPPING.get(value.py())?)? {
        return Ok(None);
    }
    value.call_method0("items")?.try_iter()?.map(|pair| pair?.extract()).collect::<PyResult<_>>().map(Some)
}

#[inline]
pub fn push<'py>(list: &Bound<'py, PyList>, item: &Any<'py>) -> PyResult<()> {
    if push_within_capacity(list, item) { Ok(()) } else { list.append(item) }
}

impl<'py> Loader<'py> {
    pub fn collection(&mut self, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        let py = self.py;
        let items = || value.try_iter()?.collect::<PyResult<Vec<_>>>();
        match &validator.get().kind {
            Kind::List(..) if is_sequence(value) => {
                let list = PyList::empty(py);
                match value.cast_exact::<PyList>() {
                    Ok(given) => self.fill_list(validator, &list, given.iter())?,
                    Err(_) => self.fill_list(validator, &list, items()?.into_iter())?,
                }
                Ok(list.into_any())
            }
            Kind::Set(item, _) | Kind::FrozenSet(item) if is_sequence(value) || is_set(value) => {
                let loaded = self.items(std::iter::repeat(item), items()?)?;
                let is_frozen = matches!(validator.get().kind, Kind::FrozenSet(_));
                let set = self
                    .gather(&if is_frozen { py.get_type::<PyFrozenSet>() } else { py.get_type::<PySet>() }, &loaded)?;
                self.require_length(validator, set.len()?, value).map(|()| set)
            }
            Kind::Tuple { leading, repeated, trailing } if is_sequence(value) => {
                let (given, fixed) = (items()?, leading.len() + trailing.len());
                let length = Length { min: fixed, max: if repeated.is_some() { usize::MAX } else { fixed } };
                length.require(given.len(), value).map_err(|failure| self.fail(failure))?;
                let middle = repeated.iter().cycle().take(given.len() - fixed);
                Ok(self.items(leading.iter().chain(middle).chain(trailing), given)?.to_tuple().into_any())
            }
            Kind::Dict(key, item, _) if let Some(entries) = entries_of(value)? => {
                let dict = self.entries(key.bind(py), item.bind(py), entries)?;
                self.require_length(validator, dict.len(), value).map(|()| dict.into_any())
            }
            Kind::TypedDict { keys, extra, .. } if let Some(entries) = entries_of(value)? => {
                self.typed_dict(keys, extra.as_ref(), entries)
            }
            Kind::Abstract(origin, item, mapped) => {
                let is_plain = value.is_exact_instance_of::<PyList>() || value.is_exact_instance_of::<PyDict>();
                if !is_plain && ValidationState::checking().apply(validator, value).is_ok() {
                    return Ok(value.clone());
                }
                let loaded = match mapped {
                    Some(mapped) if let Some(all) = entries_of(value)? => {
                        self.entries(item.bind(py), mapped.bind(py), all)?.into_any()
                    }
                    None if is_sequence(value) || is_set(value) => {
                        self.items(std::iter::repeat(item), items()?)?.into_any()
                    }
                    _ => return self.check_or_parse(validator, value),
                };
                self.as_instance_of(origin.bind(py), loaded)
            }
            _ => self.check_or_parse(validator, value),
        }
    }

    /// Loads the container that the class derives from, and calls the class with it.
    pub fn collection_subclass(&mut self, plan: &ClassPlan, value: &Any<'py>) -> Loaded<'py> {
        let (py, is_instance) = (self.py, value.is_instance(plan.class.bind(self.py))?);
        let Some((layout, base)) =
            plan.layout.as_ref().filter(|_| !is_instance).and_then(|it| Some((it, it.parameters.first()?)))
        else {
            return Ok(value.clone());
        };
        let loaded = self.load(base.validator.bind(py), value)?;
        layout.make.bind(py).call1((loaded,)).map_err(|error| self.refused_by_class(error))
    }

    fn as_instance_of(&mut self, origin: &Bound<'py, PyType>, loaded: Any<'py>) -> Loaded<'py> {
        Ok(match &*class::name(origin) {
            _ if loaded.is_instance(origin)? => loaded,
            "Set" | "MutableSet" => self.gather(&self.py.get_type::<PySet>(), &loaded)?,
            "defaultdict" => origin.call1((self.py.None(), loaded))?,
            _ => self.gather(origin, &loaded)?,
        })
    }

    fn gather(&mut self, class: &Bound<'py, PyType>, items: &Any<'py>) -> Loaded<'py> {
        class.call1((items,)).map_err(|error| {
            if error.is_instance_of::<PyTypeError>(self.py) { self.note(Detail::Raised(error)) } else { error.into() }
        })
    }

    #[inline]
    pub fn require_length(
        &mut self,
        validator: &Bound<'py, Validator>,
        length: usize,
        value: &Any<'py>,
    ) -> Result<(), Stop> {
        match validator.get().require_length(length, value) {
            Err(failure) if self.applies_constraints => Err(self.fail(failure)),
            _ => Ok(()),
        }
    }

    /// `validator` is that of the list.
    #[inline]
    pub fn fill_list(
        &mut self,
        validator: &Bound<'py, Validator>,
        list: &Bound<'py, PyList>,
        given: impl Iterator<Item = Any<'py>>,
    ) -> Result<(), Stop> {
        let Kind::List(item, _) = &validator.get().kind else { return Ok(()) };
        let (py, mut count) = (self.py, 0);
        for value in given {
            let loaded = self.within(|| PyInt::new(py, count).into_any(), |this| this.load(item.bind(py), &value))?;
            loaded.map_or(Ok(()), |loaded| push(list, &loaded))?;
            count += 1;
        }
        self.require_length(validator, count, list)?;
        if list.len() == count { Ok(()) } else { Err(Stop::Invalid) }
    }

    fn items<'v>(
        &mut self,
        validators: impl Iterator<Item = &'v Py<Validator>>,
        given: Vec<Any<'py>>,
    ) -> Result<Bound<'py, PyList>, Stop> {
        let (py, list, count) = (self.py, PyList::empty(self.py), given.len());
        for (index, (validator, value)) in validators.zip(given).enumerate() {
            let loaded =
                self.within(|| PyInt::new(py, index).into_any(), |this| this.load(validator.bind(py), &value))?;
            loaded.map_or(Ok(()), |loaded| push(&list, &loaded))?;
        }
        if list.len() == count { Ok(list) } else { Err(Stop::Invalid) }
    }

    fn entries(
        &mut self,
        key: &Bound<'py, Validator>,
        item: &Bound<'py, Validator>,
        given: Entries<'py>,
    ) -> Result<Bound<'py, PyDict>, Stop> {
        let (dict, mut is_valid) = (PyDict::new(self.py), true);
        for (name, value) in given {
            is_valid &= self.entry(&dict, key, &name, |this| this.load(item, &value))?;
        }
        if is_valid { Ok(dict) } else { Err(Stop::Invalid) }
    }

    /// Adds one entry. `false` if it has a problem. `value` always runs, since it may have JSON to use up.
    pub fn entry(
        &mut self,
        dict: &Bound<'py, PyDict>,
        validator: &Bound<'py, Validator>,
        name: &Any<'py>,
        value: impl FnOnce(&mut Self) -> Loaded<'py>,
    ) -> Result<bool, Stop> {
        let key = self.within(|| name.clone(), |this| this.key(dict, validator, name))?;
        let value = self.within(|| name.clone(), value)?;
        let is_valid = key.is_some() && value.is_some();
        // Held even for a bad value, so that a repeat of its key is seen.
        key.map_or(Ok(()), |key| dict.set_item(key, value))?;
        Ok(is_valid)
    }

    /// JSON has only strings for keys, so these are always read as text.
    fn key(&mut self, dict: &Bound<'py, PyDict>, validator: &Bound<'py, Validator>, name: &Any<'py>) -> Loaded<'py> {
        let key = if validator.get().surely_accepts(name) {
            name.clone()
        } else {
            let was_text = std::mem::replace(&mut self.is_text, true);
            let is_null = name.cast::<PyString>().is_ok_and(|it| it == "null")
                && validator.get().surely_accepts(self.py.None().bind(self.py));
            let outcome =
                self.attempt(
                    |this| if is_null { Ok(this.py.None().into_bound(this.py)) } else { this.load(validator, name) },
                );
            self.is_text = was_text;
            outcome?.map_err(|_| {
                let wanted = [Validator::describe(validator)].into_iter().chain(Validator::conditions(validator));
                self.fail(ValidationFailure::must_be(wanted.collect::<Vec<_>>().join(", "), name).in_role("key"))
            })?
        };
        if dict.contains(&key)? { Err(self.repeated()) } else { Ok(key) }
    }

    #[cold]
    pub fn repeated(&mut self) -> Stop {
        self.note(Detail::Said("is a repeated key".to_owned()))
    }

    fn typed_dict(&mut self, keys: &[Key], extra: Option<&Py<Validator>>, given: Entries<'py>) -> Loaded<'py> {
        let (py, dict, mut is_valid) = (self.py, PyDict::new(self.py), true);
        let mut missing: Vec<_> = keys.iter().filter(|key| key.required).collect();
        for (name, value) in given {
            let text = name.cast::<PyString>().ok();
            let is_named = |key: &&Key| text.is_some_and(|text| object::str_equal(key.name.bind(py), text));
            missing.retain(|key| !is_named(key));
            let validator = keys.iter().find(is_named).map(|key| &key.validator).or(extra.filter(|_| text.is_some()));
            if validator.is_none() && self.ignores_unknown {
                self.non_finite.excuse(&value);
                continue;
            }
            let load = |this: &mut Self| {
                if let Some(validator) = validator {
                    this.load(validator.bind(py), &value)
                } else {
                    let hint = text.map(|text| suggestion(text, keys.iter().map(|key| key.name.to_string())));
                    Err(this.note(Detail::Said(format!("is not a known key{}", hint.unwrap_or_default()))))
                }
            };
            match self.within(|| name.clone(), load)? {
                Some(loaded) => dict.set_item(&name, loaded)?,
                None => is_valid = false,
            }
        }
        for key in &missing {
            self.within(
                || key.name.bind(py).clone().into_any(),
                |this| Err::<(), _>(this.note(Detail::Said("is missing".to_owned()))),
            )?;
        }
        if is_valid && missing.is_empty() { Ok(dict.into_any()) } else { Err(Stop::Invalid) }
    }
}
