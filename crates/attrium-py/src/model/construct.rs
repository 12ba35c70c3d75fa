//! From an empty object to a built one.

use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use smallvec::{SmallVec, smallvec};

use super::{Entry, Field, Place, Schema, Source, Subject, write};
use crate::errors::{ReentryError, brief, class_name, suggestion};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{Arguments, class, meta, object};
use crate::{react, store};

/// How an object came to be, which decides what happens once its fields are in place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// Its records are created.
    New,
    /// From a pickle or a copy. Objects in a cycle with it may still be empty.
    Loaded,
    /// Bound to a record that exists.
    Attached,
}

pub fn allocate<'py>(class: &Bound<'py, PyType>) -> PyResult<Instance<'py>> {
    let py = class.py();
    let name = || class::name(class);
    let schema = meta::data::<Schema>(class)
        .ok_or_else(|| PyTypeError::new_err(format!("{} was not made by ModelMeta", name())))?;
    if schema.get().keywords.mixin {
        return Err(PyTypeError::new_err(format!(
            "{} is a mixin: it has no storage, so derive a class from it",
            name()
        )));
    }
    if !schema.get().is_ready() && !schema.get().is_skeleton(py) {
        schema.get().ready(py)?;
    }
    Instance::allocate(class)
}

/// Fills the slots of a new object when each argument is good as it is.
#[inline]
pub fn quick_init<'py>(this: &Instance<'py>, schema: &Schema, arguments: Arguments<'_, 'py>) -> bool {
    if !schema.builds_plainly {
        return false;
    }
    let filled = quick_fill(this, schema, arguments).is_some();
    if !filled {
        for entry in &schema.entries {
            if let Place::Slot(offset) = entry.place {
                this.swap(offset, None);
            }
        }
    }
    filled
}

#[inline]
fn quick_fill<'py>(this: &Instance<'py>, schema: &Schema, arguments: Arguments<'_, 'py>) -> Option<()> {
    let py = this.object().py();

    for (index, value) in schema.positional.get(..arguments.positional.len())?.iter().zip(arguments.positional) {
        fill_slot(this, schema.entries.get(*index)?, value)?;
    }
    // Keywords tend to come in the order of the fields.
    let mut expected = arguments.positional.len();
    for (name, value) in arguments.keywords() {
        let entry = match schema.entries.get(expected) {
            Some(entry) if entry.name.is(name) => entry,
            _ => schema.find(name.cast_exact().ok()?)?,
        };
        entry.init.then_some(())?;
        fill_slot(this, entry, value)?;
        expected += 1;
    }
    if expected < schema.entries.len() {
        for entry in &schema.entries {
            if let Place::Slot(offset) = entry.place
                && this.get(offset).is_none()
            {
                let default = entry.field.get().binding_if_any()?.compiled_if_any()?.shared_default()?;
                this.swap(offset, Some(default.bind(py).clone()));
            }
        }
    }
    Some(())
}

#[inline(always)]
#[expect(clippy::inline_always, reason = "the hot path of every construction")]
fn fill_slot<'py>(this: &Instance<'py>, entry: &Entry, value: &Bound<'py, PyAny>) -> Option<()> {
    let Place::Slot(offset) = entry.place else { return None };
    (entry.gate.get()?.accepts(value) && this.swap(offset, Some(value.clone())).is_none()).then_some(())
}

/// The generated `__init__`.
pub fn init<'py>(obj: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<()> {
    let _nesting = crate::ffi::Nesting::enter(obj.py())?;
    let subject = Subject::require(obj, "__init__")?;
    let given = match_arguments(&subject, arguments)?;
    let pairs = || subject.schema().entries.iter().zip(&given);
    let fill = || {
        refuse_missing(&subject, &given)?;
        for (entry, value) in pairs() {
            match value {
                Some(value) => put(&subject, entry, value, Source::Given)?,
                None if subject.held(entry)?.is_none() => drop(apply_default(&subject, entry)?),
                None => {}
            }
        }
        post_init(obj)
    };
    match subject.phase() {
        Phase::Fresh => build(&subject, Origin::New, fill),
        Phase::Building => fill(),
        Phase::Checking => {
            Err(ReentryError::new_err(format!("{}.__init__ cannot be called by an invariant", class_name(obj))))
        }
        // Called again, as when `__new__` returns a cached instance: now it is only assignment.
        Phase::Built => react::in_batch(&subject, || {
            pairs().try_for_each(|(entry, value)| {
                value.map_or(Ok(()), |value| write::assign(&subject, entry, Some(value)))
            })
        }),
    }
}

pub fn post_init(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    object::special(obj, intern!(obj.py(), "__post_init__"))?.map_or(Ok(()), |method| method.call0().map(drop))
}

/// Runs an `__init__` that the user wrote. The defaults are in place before it starts.
pub fn around_init(obj: &Bound<'_, PyAny>, init: &dyn Fn() -> PyResult<()>) -> PyResult<()> {
    match Subject::of(obj)? {
        Some(subject) if subject.phase() == Phase::Fresh => {
            build(&subject, Origin::New, || apply_defaults(&subject).and_then(|()| init()))
        }
        _ => init(),
    }
}

/// Runs `fill` while the object is open to any write, then checks it and starts its life.
#[inline]
pub fn build(subject: &Subject<'_>, origin: Origin, fill: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    subject.schema().ready(subject.py())?;
    subject.set_phase(Phase::Building)?;
    let outcome = fill().and_then(|()| {
        subject.set_phase(Phase::Checking)?;
        // A record was checked when it was written, and loading must not need the store.
        if origin == Origin::New || !subject.schema().has_stores {
            react::check_invariants(subject, origin)?;
        }
        if origin == Origin::New && subject.schema().has_stores { store::create(subject) } else { Ok(()) }
    });
    if subject.schema().has_stores {
        subject.state().map(|state| state.get().take_unsent(subject.py()));
    }
    subject.set_phase(Phase::Built)?;
    outcome.and_then(|()| react::start_handlers(subject))
}

#[inline]
pub fn put<'py>(
    subject: &Subject<'py>,
    entry: &Entry,
    value: &Bound<'py, PyAny>,
    source: Source<'_, 'py>,
) -> PyResult<()> {
    let admitted = Field::admit(entry.field.bind(subject.py()), Some(subject.obj()), value, source)?;
    // Nothing can be watching an object that is being built and has no state yet.
    if subject.phase() == Phase::Building
        && subject.state().is_none()
        && matches!(entry.place, Place::Slot(_))
        && !entry.field.get().options().weak
    {
        let old = subject.swap(entry, Some(admitted.clone()))?;
        crate::containers::standing::hand_over(subject.py(), entry, old.as_ref(), Some(&admitted));
        return Ok(());
    }
    write::place(subject, entry, Some(admitted))
}

/// Whether the field needs no argument.
pub fn apply_default(subject: &Subject<'_>, entry: &Entry) -> PyResult<bool> {
    if store::supplies_value(subject, entry)? {
        return Ok(true);
    }
    match Field::default_for(entry.field.bind(subject.py()), subject.obj())? {
        Some(default) => write::place(subject, entry, Some(default)).map(|()| true),
        None => Ok(false),
    }
}

fn apply_defaults(subject: &Subject<'_>) -> PyResult<()> {
    for entry in &subject.schema().entries {
        if subject.held(entry)?.is_none() {
            apply_default(subject, entry)?;
        }
    }
    Ok(())
}

/// Checks a built object's values against the class that it has now, and ties its containers to it.
pub fn readmit(subject: &Subject<'_>) -> PyResult<()> {
    react::forget_caches(subject.obj())?;
    react::in_batch(subject, || {
        for entry in &subject.schema().entries {
            if let Some(value) = subject.peek(entry)? {
                put(subject, entry, &value, Source::Loaded)?;
            }
        }
        Ok(())
    })
}

type Given<'a, 'py> = SmallVec<[Option<&'a Bound<'py, PyAny>>; 16]>;

/// The argument for each entry.
fn match_arguments<'a, 'py>(subject: &Subject<'py>, arguments: Arguments<'a, 'py>) -> PyResult<Given<'a, 'py>> {
    let schema = subject.schema();
    let wrong = |what: String| Err(PyTypeError::new_err(format!("{}() {what}", class_name(subject.obj()))));
    if arguments.positional.len() > schema.positional.len() {
        return wrong(format!(
            "takes at most {} positional arguments, got {}",
            schema.positional.len(),
            arguments.positional.len()
        ));
    }
    let mut given: Given<'a, 'py> = smallvec![None; schema.entries.len()];
    for (index, value) in schema.positional.iter().zip(arguments.positional) {
        given[*index] = Some(value);
    }
    for (name, value) in arguments.keywords() {
        if given[parameter(subject, name.cast()?)?].replace(value).is_some() {
            return wrong(format!("got two values for {}", brief(name)));
        }
    }
    Ok(given)
}

/// The index of the entry that a keyword argument names.
pub fn parameter(subject: &Subject<'_>, name: &Bound<'_, PyString>) -> PyResult<usize> {
    let schema = subject.schema();
    let hint = match schema.position(name) {
        Some(index) if schema.entries[index].init => return Ok(index),
        Some(_) => ": the field is private, or declared init=False".to_owned(),
        None => suggestion(name, schema.entries.iter().filter(|entry| entry.init).map(|entry| entry.name.to_string())),
    };
    Err(PyTypeError::new_err(format!(
        "{}() got an unexpected keyword argument {}{hint}",
        class_name(subject.obj()),
        brief(name)
    )))
}

fn refuse_missing(subject: &Subject<'_>, given: &Given<'_, '_>) -> PyResult<()> {
    let mut missing = Vec::new();
    for (entry, _) in subject.schema().entries.iter().zip(given).filter(|(entry, value)| value.is_none() && entry.init)
    {
        if !entry.field.get().options().has_default()
            && subject.held(entry)?.is_none()
            && !store::supplies_value(subject, entry)?
        {
            missing.push(format!("'{}'", entry.name));
        }
    }
    if missing.is_empty() {
        return Ok(());
    }
    let plural = if missing.len() == 1 { "" } else { "s" };
    Err(PyTypeError::new_err(format!(
        "{}() is missing the argument{plural} {}",
        class_name(subject.obj()),
        missing.join(", ")
    )))
}
