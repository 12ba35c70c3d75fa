//! The one write path: may it be written, admit the value, then put it in place
//! under whatever batch, invariants and observers the object has.

use pyo3::exceptions::{PyAttributeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use super::{Entry, Field, Place, Schema, Source, Subject, alone, construct, weak};
use crate::containers::standing;
use crate::errors::{ReadOnlyError, ReentryError, class_name, dotted, no_attribute, suggestion, unset};
use crate::ffi::container::{Checked, Standing};
use crate::ffi::model::Phase;
use crate::ffi::{class, object};
use crate::react::{self, Alteration};
use crate::store;

/// `obj.name = value` on a model, or `del obj.name`.
pub fn set_attribute<'py>(
    obj: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let subject = Subject::require(obj, "__setattr__")?;
    if let Some(entry) = subject.schema().find(name) {
        return assign(&subject, entry, value);
    }
    let name = &object::interned(name)?;
    if let Some(class) = value.filter(|_| name == "__class__") {
        return change_class(&subject, name, class);
    }
    let found = class::lookup(&obj.get_type(), name);
    if !found.as_ref().is_some_and(object::has_setter) {
        if !subject.schema().keywords.dict {
            return Err(undeclared(&subject, name));
        }
        refuse_if_frozen(&subject, name)?;
    }
    object::generic_set(obj, name, value)
}

pub fn refuse_if_frozen(subject: &Subject<'_>, name: &Bound<'_, PyString>) -> PyResult<()> {
    if subject.schema().keywords.frozen && subject.phase() == Phase::Built {
        return Err(ReadOnlyError::new_err(format!(
            "{} cannot be changed: the object is frozen",
            dotted(subject.obj(), name)
        )));
    }
    Ok(())
}

#[cold]
pub fn undeclared(subject: &Subject<'_>, name: &Bound<'_, PyString>) -> PyErr {
    let hint = suggestion(name, subject.schema().field_names());
    let message = format!("{} has no field {}{hint}", class_name(subject.obj()), crate::errors::brief(name));
    // Given the object, Python would add a second suggestion.
    if hint.is_empty() { no_attribute(subject.obj(), name, message) } else { PyAttributeError::new_err(message) }
}

/// A write that arrives at the field's own `__set__` or `__delete__`.
#[inline]
pub fn through_descriptor<'py>(
    field: &Bound<'py, Field>,
    obj: &Bound<'py, PyAny>,
    value: Option<&Bound<'py, PyAny>>,
) -> PyResult<()> {
    let name = field.get().binding()?.name.bind(obj.py());
    // A dataclass takes the descriptor for the default, and passes it when the argument is left out.
    let left_out = value.is_some_and(|value| {
        value.is_exact_instance_of::<Field>() && value.getattr("name").is_ok_and(|own| own.is(name))
    });
    let no_argument = || PyTypeError::new_err(format!("{}() is missing the argument '{name}'", class_name(obj)));
    match &Subject::of(obj)? {
        Some(subject) if let Some(entry) = subject.schema().find(name) => match left_out {
            true if subject.held(entry)?.is_some() && subject.phase() == Phase::Building => Ok(()),
            true => construct::apply_default(subject, entry)?.then_some(()).ok_or_else(no_argument),
            false => assign(subject, entry, value),
        },
        _ if left_out => alone::put(field, obj, &Field::default_for(field, obj)?.ok_or_else(no_argument)?),
        _ => alone::write(field, obj, value),
    }
}

pub fn assign<'py>(subject: &Subject<'py>, entry: &Entry, value: Option<&Bound<'py, PyAny>>) -> PyResult<()> {
    let py = subject.py();
    let field = entry.field.bind(py);
    may_write(subject, entry)?;
    let Some(value) = value else {
        let why_not = match entry.place {
            Place::Store => "it lives in a store; remove() deletes the whole record",
            _ if !field.get().options().deletable => "it is declared deletable=False",
            _ if subject.held(entry)?.is_none() => return Err(unset(subject.obj(), entry.name.bind(py))),
            _ => return place(subject, entry, None),
        };
        return Err(ReadOnlyError::new_err(format!(
            "{} cannot be deleted: {why_not}",
            dotted(subject.obj(), entry.name.bind(py))
        )));
    };
    // `obj.items += more` ends by assigning the container that it has just changed.
    if Checked::of(value).is_some() && subject.held(entry)?.is_some_and(|held| held.is(value)) {
        return Ok(());
    }
    let class = object::class_address(subject.obj());
    let admitted = Field::admit(field, Some(subject.obj()), value, Source::Given)?;
    if class != object::class_address(subject.obj()) {
        return Err(ReentryError::new_err(format!("__class__ changed while {} was being checked", entry.name)));
    }
    place(subject, entry, Some(admitted))
}

#[inline]
fn may_write(subject: &Subject<'_>, entry: &Entry) -> PyResult<()> {
    let phase = subject.phase();
    if phase == Phase::Checking || (entry.readonly && phase != Phase::Building) {
        let first_write_allowed =
            phase == Phase::Fresh || (entry.field.get().options().set_once && !subject.schema().keywords.frozen);
        if phase == Phase::Checking || !first_write_allowed || subject.read(entry)?.is_some() {
            return Err(not_writable(subject.obj(), entry.name.bind(subject.py()), Some(subject)));
        }
    }
    Ok(())
}

/// Why a read-only field, or any field of an object whose invariants are running, refuses a change.
#[cold]
pub fn not_writable(obj: &Bound<'_, PyAny>, name: &Bound<'_, PyString>, subject: Option<&Subject<'_>>) -> PyErr {
    let name = dotted(obj, name);
    match subject {
        Some(subject) if subject.phase() == Phase::Checking => {
            ReentryError::new_err(format!("{name} cannot be written by an invariant"))
        }
        Some(subject) if subject.schema().keywords.frozen => {
            ReadOnlyError::new_err(format!("{name} cannot be changed: the object is frozen"))
        }
        _ => ReadOnlyError::new_err(format!("{name} is read-only")),
    }
}

/// Puts an admitted value in the field, or empties it.
#[inline]
pub fn place<'py>(subject: &Subject<'py>, entry: &Entry, new: Option<Bound<'py, PyAny>>) -> PyResult<()> {
    let is_stored = entry.place == Place::Store;
    react::perform(subject, entry, |context| {
        let field = entry.field.get();
        let is_heard = is_stored && context.is_observed(entry.name.bind(subject.py()));
        let stored_old = if is_heard { store::read_if_present(subject, entry)? } else { None };
        let held = new.as_ref().map(|new| weak::wrap(field, subject.obj(), new)).transpose()?;
        let before = subject.swap(entry, held)?;
        let old = before.clone().map(|before| weak::open(field, before)).or(stored_old);
        standing::hand_over(subject.py(), entry, old.as_ref(), new.as_ref());
        let unbind = |value: Option<Bound<'py, PyAny>>| value.map(Bound::unbind);
        Ok(context.is_recorded().then(|| Alteration::Value {
            before: unbind(before),
            old: unbind(old),
            new: unbind(new),
        }))
    })
}

impl Entry {
    /// The standing of the containers in this field's value.
    pub fn standing(&self) -> Standing {
        match self.place {
            Place::Store => Standing::Snapshot,
            _ if self.readonly => Standing::Locked,
            _ => Standing::Held,
        }
    }
}

/// `obj.__class__ = other`: the values must satisfy the other class too.
#[cold]
fn change_class<'py>(subject: &Subject<'py>, name: &Bound<'py, PyString>, class: &Bound<'py, PyAny>) -> PyResult<()> {
    let obj = subject.obj();
    refuse_if_frozen(subject, name)?;
    let places =
        |schema: &Schema| schema.entries.iter().map(|entry| (entry.name.as_ptr(), entry.place)).collect::<Vec<_>>();
    let has_same_fields = |other: &Schema| {
        other.entries.len() == subject.schema().entries.len()
            && places(other).iter().all(|it| places(subject.schema()).contains(it))
    };
    match class.cast::<PyType>().ok().map(Schema::of).transpose()?.flatten() {
        Some(other) if !other.get().keywords.mixin && has_same_fields(other.get()) => other.get().ready(obj.py())?,
        _ => {
            return Err(PyTypeError::new_err(format!(
                "__class__ must be a model class with the same fields as {}",
                class_name(obj)
            )));
        }
    }
    if react::is_held(subject) {
        return Err(PyAttributeError::new_err("__class__ cannot be assigned inside a batch"));
    }
    let former = obj.get_type();
    object::generic_set(obj, name, Some(class))?;
    let changed = Subject::require(obj, "__class__")?;
    match construct::readmit(&changed) {
        Ok(()) => react::start_handlers(&changed),
        Err(error) => {
            object::generic_set(obj, name, Some(&former)).and_then(|()| react::forget_caches(obj)).and(Err(error))
        }
    }
}
