//! Finds the record that a stored field belongs to, and reads from it.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};

use super::mapping::MappingStore;
use crate::containers::{plain_throughout, snapshot};
use crate::ffi::{class, intern};
use crate::graph;
use crate::schema::{Field, FieldInfo, Schema, ValueSource, declared_fields};
use crate::state::ModelRef;
use crate::support::errors::{DefinitionError, RecordMissing, brief, unset};
use crate::support::missing::is_missing;
use crate::support::store_protocol::require_store;

#[pyfunction(name = "require_store", signature = (store, /))]
pub fn check_store(store: &Bound<'_, PyAny>) -> PyResult<()> {
    require_store(store).map(drop)
}

/// Maps each stored field of a class to the store that it was declared with.
#[pyfunction(signature = (cls, /))]
pub fn declared_stores<'py>(cls: &Bound<'py, PyType>) -> PyResult<Bound<'py, PyDict>> {
    let py = cls.py();
    let stores = PyDict::new(py);
    if let Some(schema) = Schema::of(cls)? {
        for info in schema.get().record_fields() {
            stores.set_item(&info.name, schema.get().declared_store(info))?;
        }
        return Ok(stores);
    }
    for field in declared_fields(cls)?.values() {
        field
            .get()
            .options()
            .own_store()
            .map_or(Ok(()), |store| stores.set_item(&field.get().binding()?.name, store))?;
    }
    Ok(stores)
}

/// What `use_store` has put in place of the declared store, or else that one.
fn in_use<'py>(
    class: &Bound<'py, PyType>,
    name: &Bound<'py, PyString>,
    declared: &Bound<'py, PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let replacements = class::lookup(class, intern!(class.py(), "__attrium_stores__"));
    let Some(pair) = replacements.map(|all| all.cast::<PyDict>()?.get_item(name)).transpose()?.flatten() else {
        return Ok(declared.clone());
    };
    let (replaced, replacement): (Bound<'py, PyAny>, Bound<'py, PyAny>) = pair.extract()?;
    // A subclass that declares another store is not affected.
    Ok(if replaced.is(declared) { replacement } else { declared.clone() })
}

pub fn store_of<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Bound<'py, PyAny>> {
    let py = model.py();
    if let Some(own) = model.state().and_then(|state| state.get().own_store(py)) {
        return Ok(own);
    }
    let declared = model
        .schema()
        .declared_store(info)
        .ok_or_else(|| DefinitionError::new_err(format!("{} has no store", info.name)))?;
    in_use(&model.obj().get_type(), info.name.bind(py), declared.bind(py))
}

/// The store of the class's first stored field.
pub fn class_store<'py>(schema: &Bound<'py, Schema>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let (py, schema) = (schema.py(), schema.get());
    let declared = schema.record_fields().find_map(|info| Some((info, schema.declared_store(info)?)));
    declared.map(|(info, store)| in_use(schema.class.bind(py), info.name.bind(py), store.bind(py))).transpose()
}

/// The key fields of any class.
pub fn key_fields<'py>(class: &Bound<'py, PyType>) -> PyResult<Vec<Bound<'py, Field>>> {
    let all: Vec<_> = match Schema::of(class)? {
        Some(schema) => schema.get().fields.iter().map(|info| info.field.bind(class.py()).clone()).collect(),
        None => declared_fields(class)?.into_values().collect(),
    };
    Ok(all.into_iter().filter(|field| field.get().options().key).collect())
}

/// Names a record in a message, without a key that is secret.
#[pyfunction(signature = (cls, key, /))]
pub fn describe_record(cls: &Bound<'_, PyType>, key: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(match () {
        () if key.is_none() => class::name(cls),
        () if key_fields(cls)?.iter().any(|field| !field.get().options().repr) => {
            format!("{} <hidden>", class::name(cls))
        }
        () => format!("{} {}", class::name(cls), brief(key)),
    })
}

/// Each store that the object uses, with the fields that it keeps there.
pub fn fields_by_store<'a, 'py>(model: &'a ModelRef<'py>) -> PyResult<Vec<(Bound<'py, PyAny>, Vec<&'a FieldInfo>)>> {
    let mut groups: Vec<(Bound<'py, PyAny>, Vec<_>)> = Vec::new();
    for info in model.schema().record_fields() {
        let store = store_of(model, info)?;
        match groups.iter_mut().find(|(known, _)| known.is(&store)) {
            Some((_, fields)) => fields.push(info),
            None => groups.push((store, vec![info])),
        }
    }
    Ok(groups)
}

pub fn stores_of<'py>(model: &ModelRef<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
    Ok(fields_by_store(model)?.into_iter().map(|(store, _)| store).collect())
}

/// The key field's value, a tuple for several, `None` for none.
fn key_from<'py>(py: Python<'py>, mut parts: Vec<Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
    if parts.len() > 1 {
        return Ok(PyTuple::new(py, parts)?.into_any());
    }
    Ok(parts.pop().unwrap_or_else(|| py.None().into_bound(py)))
}

pub fn key_of<'py>(model: &ModelRef<'py>) -> PyResult<Bound<'py, PyAny>> {
    let py = model.py();
    let part = |info: &FieldInfo| model.peek(info)?.ok_or_else(|| unset(model.obj(), info.name.bind(py)));
    key_from(
        py,
        model
            .schema()
            .fields
            .iter()
            .filter(|info| info.field.get().options().key)
            .map(part)
            .collect::<PyResult<_>>()?,
    )
}

/// One record in one store.
pub struct Record<'py> {
    pub store: Bound<'py, PyAny>,
    pub class: Bound<'py, PyType>,
    pub key: Bound<'py, PyAny>,
}

impl<'py> Record<'py> {
    pub fn of(model: &ModelRef<'py>, store: Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(Self { store, class: model.obj().get_type(), key: key_of(model)? })
    }

    pub fn of_plain_object(
        obj: &Bound<'py, PyAny>,
        declared: &Bound<'py, PyAny>,
        name: &Bound<'py, PyString>,
    ) -> PyResult<Self> {
        let class = obj.get_type();
        let keys = declared_fields(&class)?.into_values().filter(|field| field.get().options().key);
        let parts = keys.map(|field| obj.getattr(&field.get().binding()?.name)).collect::<PyResult<_>>()?;
        Ok(Self { store: in_use(&class, name, declared)?, key: key_from(obj.py(), parts)?, class })
    }

    /// What the store holds, unchecked. `MISSING` from the store means that the record lacks the name.
    pub fn fetch(&self, name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
        graph::note_store_read(self.store.py())?;
        let value = self.store.call_method1(intern!(name.py(), "read"), (&self.class, &self.key, name))?;
        Ok((!is_missing(&value)).then_some(value))
    }

    /// The field's checked value. A record from before the field existed gives its default.
    pub fn read(&self, field: &Bound<'py, Field>, obj: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.accept(field, obj, self.fetch(field.get().binding()?.name.bind(obj.py()))?)
    }

    pub fn accept(
        &self,
        field: &Bound<'py, Field>,
        obj: &Bound<'py, PyAny>,
        fetched: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let Some(value) = fetched else { return self.default_of(field, obj) };
        snapshot(field, Field::validate(field, Some(obj), &value, ValueSource::Store(&self.store))?).map(Some)
    }

    /// As [`Self::read`], for a class with no constructor of ours to create the record.
    pub fn read_or_default(
        &self,
        field: &Bound<'py, Field>,
        obj: &Bound<'py, PyAny>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        match self.read(field, obj) {
            Err(error) if error.is_instance_of::<RecordMissing>(obj.py()) => self.default_of(field, obj),
            other => other,
        }
    }

    /// A factory may give another value on each read, so it serves only where the store remembers the first.
    fn default_of(&self, field: &Bound<'py, Field>, obj: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let default = match self.store.cast::<MappingStore>() {
            _ if field.get().options().default.is_some() => Field::default_for(field, obj)?,
            Ok(store) if store.get().is_text => store.get().made_default(field, obj, &self.key)?,
            _ => None,
        };
        default.map(|default| snapshot(field, default)).transpose()
    }

    /// Returns what the store does, which is the new key if it made one.
    pub fn create(&self, values: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
        self.store.call_method1(intern!(values.py(), "create"), (&self.class, &self.key, values))
    }

    pub fn write(&self, changes: &Bound<'py, PyDict>) -> PyResult<()> {
        self.store.call_method1(intern!(changes.py(), "write"), (&self.class, &self.key, changes)).map(drop)
    }

    pub fn delete(&self) -> PyResult<()> {
        self.store.call_method1(intern!(self.store.py(), "delete"), (&self.class, &self.key)).map(drop)
    }

    /// Writes one value, creating the record if there is none yet.
    pub fn write_or_create(&self, name: &Bound<'py, PyString>, value: &Bound<'py, PyAny>) -> PyResult<()> {
        let values = PyDict::new(name.py());
        values.set_item(name, plain_throughout(value.clone())?)?;
        self.write(&values).or_else(|error| {
            if error.is_instance_of::<RecordMissing>(name.py()) { self.create(&values).map(drop) } else { Err(error) }
        })
    }
}
