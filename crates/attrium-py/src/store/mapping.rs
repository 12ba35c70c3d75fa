//! A store over any mutable mapping.

use pyo3::exceptions::{PyKeyError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::ini::Section;
use super::record::{describe_record, key_fields};
use crate::ffi::{GilCell, class};
use crate::schema::{Field, Schema, Storage};
use crate::support::errors::{RecordExists, RecordMissing, ValidationError, class_name};
use crate::support::imports::{FROM_TEXT, TEXT_MAPPING_STORE, TO_TEXT};
use crate::support::missing::or_missing;

/// Keep values in `mapping[name]`, or in `mapping[key][name]` for a class with key fields.
///
/// With `text=True` the mapping holds strings, under the fields' aliases, by the rules of `load(..., text=True)`.
///
/// >>> settings = {}
/// >>> class Editor(Model, store=MappingStore(settings, text=True)):
/// ...     tab_width: int = 4
/// >>> Editor().tab_width = 2
/// >>> settings
/// {'tab_width': '2'}
#[pyclass(frozen, immutable_type, subclass, module = "attrium")]
pub struct MappingStore {
    #[pyo3(get)]
    pub mapping: Py<PyAny>,
    pub is_text: bool,
    /// A field that was last seen to be in the mapping, which shows in one look that a record with no key exists.
    witness: GilCell<Option<Py<PyString>>>,
    /// What each `default_factory` gave for a setting that is absent, by field and record.
    made_defaults: Py<PyDict>,
}

type Class<'py> = Bound<'py, PyType>;
type Any<'py> = Bound<'py, PyAny>;
/// A field's name, and what the mapping holds or is to hold for it.
pub type Raw<'py> = (Any<'py>, Option<Any<'py>>);

/// Asks first, so that a `defaultdict` does not make up an entry.
fn entry<'py>(mapping: &Any<'py>, key: &Any<'py>) -> PyResult<Option<Any<'py>>> {
    if !mapping.contains(key)? {
        return Ok(None);
    }
    mapping
        .get_item(key)
        .map(Some)
        .or_else(|error| if error.is_instance_of::<PyKeyError>(key.py()) { Ok(None) } else { Err(error) })
}

/// `None` takes the name out.
fn put<'py>(mapping: &Any<'py>, name: &Any<'py>, value: Option<&Any<'py>>) -> PyResult<()> {
    match value {
        Some(value) => mapping.set_item(name, value),
        None if mapping.contains(name)? => mapping.del_item(name),
        None => Ok(()),
    }
}

/// A key field may hold `None` too.
fn is_keyed(cls: &Class<'_>, key: &Any<'_>) -> PyResult<bool> {
    Ok(!key.is_none() || !key_fields(cls)?.is_empty())
}

fn field_of<'py>(cls: &Class<'py>, name: &Any<'py>) -> PyResult<Option<Bound<'py, Field>>> {
    let name = name.cast()?;
    Ok(match Schema::of(cls)? {
        Some(schema) => schema.get().find(name).map(|info| info.field.bind(cls.py()).clone()),
        None => class::lookup(cls, name).and_then(|found| found.cast_into().ok()),
    })
}

fn missing(cls: &Class<'_>, key: &Any<'_>) -> PyErr {
    describe_record(cls, key)
        .map_or_else(|error| error, |it| RecordMissing::new_err(format!("the mapping has no record of {it}")))
}

/// In place of the parser's own error, which quotes the text.
fn unexpandable<'py>(cls: &Class<'py>, name: &Any<'py>, text: Any<'py>) -> PyResult<PyErr> {
    let is_secret = field_of(cls, name)?.is_some_and(|field| !field.get().options().repr);
    let message = format!("{}.{name} cannot be read: configparser cannot expand its text", class::name(cls));
    let value = (!is_secret).then(|| text.unbind());
    let path = PyTuple::empty(cls.py()).unbind();
    Ok(ValidationError::new_err((message, cls.clone().unbind(), name.clone().unbind(), path, value)))
}

impl MappingStore {
    /// What the mapping calls a field.
    pub fn spelling<'py>(&self, cls: &Class<'py>, name: &Any<'py>) -> PyResult<Any<'py>> {
        let field = if self.is_text { field_of(cls, name)? } else { None };
        let alias =
            field.and_then(|field| Some(field.get().options().alias.as_ref()?.bind(cls.py()).clone().into_any()));
        Ok(alias.unwrap_or_else(|| name.clone()))
    }

    /// What the mapping calls a record.
    fn address<'py>(&self, cls: &Class<'py>, key: &Any<'py>) -> PyResult<Any<'py>> {
        if self.is_text { TO_TEXT.get(cls.py())?.call1((cls.py().None(), key)) } else { Ok(key.clone()) }
    }

    /// With no key, the record exists while any of its names does, or if the class does not say what those are.
    fn has_any_name(&self, cls: &Class<'_>) -> PyResult<bool> {
        let py = cls.py();
        let Some(schema) = Schema::of(cls)? else { return Ok(true) };
        let witness = self.witness.with(py, |it| it.as_ref().map(|name| name.bind(py).clone()));
        let likeliest = witness.and_then(|name| schema.get().find(&name)).filter(|info| info.storage == Storage::Store);
        for info in likeliest.into_iter().chain(schema.get().stored()) {
            if self.mapping.bind(py).contains(self.spelling(cls, info.name.bind(py))?)? {
                self.witness.replace(py, Some(info.name.clone_ref(py)));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The mapping that holds the record's values, if it has any.
    fn holder<'py>(&self, cls: &Class<'py>, key: &Any<'py>) -> PyResult<Any<'py>> {
        let mapping = self.mapping.bind(cls.py());
        if is_keyed(cls, key)? {
            entry(mapping, &self.address(cls, key)?)?.ok_or_else(|| missing(cls, key))
        } else {
            Ok(mapping.clone())
        }
    }

    fn raw<'py>(&self, cls: &Class<'py>, key: &Any<'py>, name: &Any<'py>) -> PyResult<Option<Any<'py>>> {
        let holder = self.holder(cls, key)?;
        let spelling = self.spelling(cls, name)?;
        let found = entry(&holder, &spelling).or_else(|error| {
            let text = Section::of(&holder)?.map(|it| it.unexpandable(&spelling, &error)).transpose()?.flatten();
            Err(text.map_or(Ok(error), |text| unexpandable(cls, name, text))?)
        })?;
        if holder.is(&self.mapping) {
            match &found {
                Some(_) => drop(self.witness.replace(cls.py(), name.cast_exact().ok().cloned().map(Bound::unbind))),
                None if !self.has_any_name(cls)? => return Err(missing(cls, key)),
                None => {}
            }
        }
        Ok(found)
    }

    /// Whether writing a value back would not restore what the mapping holds, so that it takes [`Self::save`].
    pub fn has_own_form<'py>(&self, cls: &Class<'py>, key: &Any<'py>) -> PyResult<bool> {
        Ok(self.is_text || Section::of(&self.holder(cls, key)?)?.is_some())
    }

    /// What the mapping holds for a field, for [`Self::restore`].
    pub fn save<'py>(&self, cls: &Class<'py>, key: &Any<'py>, name: &Any<'py>) -> PyResult<Raw<'py>> {
        let (holder, spelling) = (self.holder(cls, key)?, self.spelling(cls, name)?);
        let held = match Section::of(&holder)? {
            Some(section) => entry(&section.options()?, &section.spelling(&spelling)?),
            None => entry(&holder, &spelling),
        };
        Ok((name.clone(), held?))
    }

    pub fn restore<'py>(&self, cls: &Class<'py>, key: &Any<'py>, saved: &[Raw<'py>]) -> PyResult<()> {
        let Some(section) = Section::of(&self.holder(cls, key)?)? else { return self.put_raw(cls, key, saved) };
        saved.iter().try_for_each(|(name, value)| {
            put(&section.options()?, &section.spelling(&self.spelling(cls, name)?)?, value.as_ref())
        })
    }

    /// The default of a setting that has a `default_factory` or `derive`.
    pub fn made_default<'py>(
        &self,
        field: &Bound<'py, Field>,
        obj: &Any<'py>,
        key: &Any<'py>,
    ) -> PyResult<Option<Any<'py>>> {
        if field.get().options().default_factory.is_none() {
            return Field::default_for(field, obj);
        }
        let (made, place) = (self.made_defaults.bind(obj.py()), (field, self.address(&obj.get_type(), key)?));
        if let Some(default) = made.get_item(&place)? {
            return Ok(Some(default));
        }
        Field::default_for(field, obj)?.map(|default| made.call_method1("setdefault", (place, default))).transpose()
    }

    fn put_raw<'py>(&self, cls: &Class<'py>, key: &Any<'py>, values: &[Raw<'py>]) -> PyResult<()> {
        let (mapping, holder) = (self.mapping.bind(cls.py()), self.holder(cls, key)?);
        for (name, value) in values {
            put(&holder, &self.spelling(cls, name)?, value.as_ref())?;
        }
        // A shelf, or a mapping over the network, hands out copies.
        if holder.is(mapping) || mapping.is_exact_instance_of::<PyDict>() {
            Ok(())
        } else {
            mapping.set_item(self.address(cls, key)?, holder)
        }
    }

    fn to_raw<'py>(&self, cls: &Class<'py>, values: &Bound<'py, PyDict>) -> PyResult<Vec<Raw<'py>>> {
        let convert = |(name, value): (Any<'py>, Any<'py>)| {
            let raw = if self.is_text { TO_TEXT.get(cls.py())?.call1((field_of(cls, &name)?, value))? } else { value };
            Ok((name, Some(raw)))
        };
        values.copy()?.iter().map(convert).collect()
    }

    /// Writes text and reads it back, since such a mapping may give it a meaning, as `configparser` does to `%`.
    fn put_text<'py>(&self, cls: &Class<'py>, key: &Any<'py>, values: &[Raw<'py>]) -> PyResult<()> {
        let py = cls.py();
        for value @ (name, text) in values {
            let is_kept = || {
                self.put_raw(cls, key, std::slice::from_ref(value))?;
                FROM_TEXT.get(py)?.call1((py.None(), self.raw(cls, key, name)?))?.eq(text)
            };
            // Its own error would quote the value, which may be secret.
            if !is_kept()
                .or_else(|error| if error.is_instance_of::<PyValueError>(py) { Ok(false) } else { Err(error) })?
            {
                let message = format!(
                    "{}.{name} cannot be stored without loss: the mapping refuses or changes the text",
                    class::name(cls)
                );
                return Err(ValidationError::new_err((message, cls.clone().unbind(), name.clone().unbind())));
            }
        }
        Ok(())
    }
}

#[pymethods]
impl MappingStore {
    #[new]
    #[pyo3(signature = (mapping, /, *, text = false))]
    fn new(mapping: Any<'_>, text: bool) -> PyResult<Self> {
        if !mapping.hasattr("keys")? {
            return Err(PyTypeError::new_err(format!("MappingStore needs a mapping, got {}", class_name(&mapping))));
        }
        let made_defaults = PyDict::new(mapping.py()).unbind();
        Ok(Self { mapping: mapping.unbind(), is_text: text, witness: GilCell::default(), made_defaults })
    }

    #[pyo3(signature = (cls, key, values, /))]
    fn create<'py>(&self, cls: &Class<'py>, key: &Any<'py>, values: &Bound<'py, PyDict>) -> PyResult<()> {
        let (py, mapping, is_keyed) = (cls.py(), self.mapping.bind(cls.py()), is_keyed(cls, key)?);
        let (raw, address) = (self.to_raw(cls, values)?, self.address(cls, key)?);
        let record = if self.is_text { PyDict::new(py) } else { values.copy()? };
        let exists = match mapping.cast_exact::<PyDict>() {
            // In one step, so that two threads cannot both create it.
            Ok(dict) if is_keyed => !dict.call_method1("setdefault", (&address, &record))?.is(&record),
            _ if is_keyed => mapping.contains(&address)? || mapping.set_item(&address, &record).map(|()| false)?,
            _ => raw
                .iter()
                .try_fold(false, |any, (name, _)| PyResult::Ok(any || mapping.contains(self.spelling(cls, name)?)?))?,
        };
        if exists {
            let record = describe_record(cls, key)?;
            return Err(RecordExists::new_err(format!(
                "the mapping already has a record of {record}: attach() binds to it"
            )));
        }
        let outcome = match (self.is_text, is_keyed) {
            (true, _) => self.put_text(cls, key, &raw),
            (false, true) => Ok(()),
            (false, false) => self.put_raw(cls, key, &raw),
        };
        outcome.inspect_err(|_| {
            let absent: Vec<_> = raw.into_iter().map(|(name, _)| (name, None)).collect();
            drop(if is_keyed { mapping.del_item(address) } else { self.restore(cls, key, &absent) });
        })
    }

    #[pyo3(signature = (cls, key, name, /))]
    fn read<'py>(&self, cls: &Class<'py>, key: &Any<'py>, name: &Any<'py>) -> PyResult<Any<'py>> {
        match self.raw(cls, key, name)? {
            Some(raw) if self.is_text => FROM_TEXT.get(cls.py())?.call1((field_of(cls, name)?, raw)),
            raw => or_missing(cls.py(), raw),
        }
    }

    #[pyo3(signature = (cls, key, changes, /))]
    fn write<'py>(&self, cls: &Class<'py>, key: &Any<'py>, changes: &Bound<'py, PyDict>) -> PyResult<()> {
        let raw = self.to_raw(cls, changes)?;
        if !is_keyed(cls, key)? && !self.has_any_name(cls)? {
            return Err(missing(cls, key));
        }
        if !self.is_text {
            return self.put_raw(cls, key, &raw);
        }
        let earlier = raw.iter().map(|(name, _)| self.save(cls, key, name)).collect::<PyResult<Vec<_>>>()?;
        let is_changed = |(name, old): &Raw<'py>| {
            !self
                .save(cls, key, name)
                .is_ok_and(|(_, now)| now.zip(old.as_ref()).is_some_and(|(now, old)| now.eq(old).unwrap_or(false)))
        };
        self.put_text(cls, key, &raw)
            .inspect_err(|_| drop(self.restore(cls, key, &earlier.into_iter().filter(is_changed).collect::<Vec<_>>())))
    }

    #[pyo3(signature = (cls, key, /))]
    fn delete<'py>(&self, cls: &Class<'py>, key: &Any<'py>) -> PyResult<()> {
        let py = cls.py();
        if is_keyed(cls, key)? {
            return self.holder(cls, key).and_then(|_| self.mapping.bind(py).del_item(self.address(cls, key)?));
        }
        if !self.has_any_name(cls)? {
            return Err(missing(cls, key));
        }
        let schema = Schema::of(cls)?;
        let names = schema
            .iter()
            .flat_map(|schema| schema.get().stored())
            .map(|info| (info.name.bind(py).clone().into_any(), None));
        self.restore(cls, key, &names.collect::<Vec<_>>())
    }

    /// The key of each record.
    #[pyo3(signature = (cls, /))]
    fn keys<'py>(&self, cls: &Class<'py>) -> PyResult<Vec<Any<'py>>> {
        let (py, mapping, fields) = (cls.py(), self.mapping.bind(cls.py()), key_fields(cls)?);
        if fields.is_empty() {
            return Ok(Vec::from_iter(self.has_any_name(cls)?.then(|| py.None().into_bound(py))));
        }
        // A `ConfigParser` lists its section of defaults as if it were a record.
        let (shared, mut keys) = (mapping.getattr_opt("default_section")?, Vec::new());
        for key in mapping.call_method0("keys")?.try_iter()?.collect::<PyResult<Vec<_>>>()? {
            match &fields[..] {
                _ if shared.as_ref().map_or(Ok(false), |shared| shared.eq(&key))? => {}
                _ if !self.is_text => keys.push(key),
                [field] => keys.push(FROM_TEXT.get(py)?.call1((field, key))?),
                several => keys.push(FROM_TEXT.get(py)?.call1((PyTuple::new(py, several)?, key))?),
            }
        }
        Ok(keys)
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        format!(
            "MappingStore(<{}>{})",
            class_name(self.mapping.bind(py)),
            if self.is_text { ", text=True" } else { "" }
        )
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let (py, mapping) = (this.py(), &this.get().mapping);
        if this.get().is_text {
            return (TEXT_MAPPING_STORE.get(py)?, (this.get_type(), mapping)).into_pyobject(py);
        }
        (this.get_type(), (mapping,)).into_pyobject(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.mapping)?;
        visit.call(&self.made_defaults)
    }
}
