//! From an empty object to a built one.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use smallvec::{SmallVec, smallvec};

use super::pipeline::{self, Request};
use crate::ffi::container::Checked;
use crate::ffi::fast_path::{self, Route};
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{Arguments, Nesting, attached, class, intern, meta, object};
use crate::schema::{BuildPlan, Field, FieldInfo, Schema, Storage, ValueSource};
use crate::state::ModelRef;
use crate::support::errors::{ReentryError, brief, class_name, suggestion};
use crate::support::functions::verdict;
use crate::transaction::{self, Origin};
use crate::{graph, store};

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
pub fn fast_init<'py>(this: &Instance<'py>, schema: &Schema, arguments: Arguments<'_, 'py>) -> bool {
    if schema.build_plan != BuildPlan::FieldsOnly {
        return false;
    }
    let filled = fast_fill(this, schema, arguments).is_some();
    if filled {
        fast_path::note_taken(Route::Construction);
    } else {
        for info in &schema.fields {
            if let Storage::Slot(offset) = info.storage {
                this.swap(offset, None);
            }
        }
    }
    filled
}

#[inline]
fn fast_fill<'py>(this: &Instance<'py>, schema: &Schema, arguments: Arguments<'_, 'py>) -> Option<()> {
    let py = this.object().py();

    for (index, value) in schema.positional.get(..arguments.positional.len())?.iter().zip(arguments.positional) {
        fill_slot(this, schema.fields.get(*index)?, value)?;
    }
    // Keywords tend to come in the order of the fields.
    let mut expected = arguments.positional.len();
    for (name, value) in arguments.keywords() {
        let info = match schema.fields.get(expected) {
            Some(info) if info.name.is(name) => info,
            _ => schema.find(name.cast_exact().ok()?)?,
        };
        info.init.then_some(())?;
        fill_slot(this, info, value)?;
        expected += 1;
    }
    if expected < schema.fields.len() {
        for info in &schema.fields {
            if let Storage::Slot(offset) = info.storage
                && this.get(offset).is_none()
            {
                let default = info.field.get().binding_if_any()?.compiled_if_any()?.shared_default()?;
                this.swap(offset, Some(default.bind(py).clone()));
            }
        }
    }
    Some(())
}

#[inline(always)]
#[expect(clippy::inline_always, reason = "the hot path of every construction")]
fn fill_slot<'py>(this: &Instance<'py>, info: &FieldInfo, value: &Bound<'py, PyAny>) -> Option<()> {
    let Storage::Slot(offset) = info.storage else { return None };
    (info.plan_if_any()?.fill.accepts(value) && this.swap(offset, Some(value.clone())).is_none()).then_some(())
}

/// The generated `__init__`.
pub fn init<'py>(obj: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<()> {
    let _nesting = Nesting::enter(obj.py())?;
    let model = ModelRef::require(obj, "__init__")?;
    let given = match_arguments(&model, arguments)?;
    let pairs = || model.schema().fields.iter().zip(&given);
    let fill = || {
        refuse_missing(&model, &given)?;
        for (info, value) in pairs() {
            match value {
                Some(value) => put(&model, info, value, ValueSource::Given)?,
                None if info.field.get().options().derive.is_some() => {}
                None if model.held(info)?.is_none() => drop(apply_default(&model, info)?),
                None => {}
            }
        }
        derive_defaults(&model)?;
        post_init(obj)
    };
    match model.phase() {
        Phase::Fresh => build(&model, Origin::New, fill),
        Phase::Building => fill(),
        Phase::Checking => {
            Err(ReentryError::new_err(format!("{}.__init__ cannot be called by an invariant", class_name(obj))))
        }
        // Called again, as when `__new__` returns a cached instance: now it is only assignment.
        Phase::Built => transaction::in_batch(std::slice::from_ref(&model), || {
            pairs().try_for_each(|(info, value)| {
                value.map_or(Ok(()), |value| pipeline::write(&model, info, Request::Assign(Some(value))))
            })
        }),
    }
}

/// Fills in the fields whose defaults are made from the others.
pub fn derive_defaults(model: &ModelRef<'_>) -> PyResult<()> {
    for info in model.schema().fields.iter().filter(|info| info.field.get().options().derive.is_some()) {
        if model.held(info)?.is_none() {
            apply_default(model, info)?;
        }
    }
    Ok(())
}

pub fn post_init(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    object::special(obj, intern!(obj.py(), "__post_init__"))?
        .map_or(Ok(()), |method| verdict("__post_init__", method.call0()?).map(drop))
}

/// Runs an `__init__` that the user wrote. The defaults are in place before it starts, but for the `assigned` fields.
pub fn around_init(obj: &Bound<'_, PyAny>, assigned: &[Py<PyString>], init: &dyn Fn() -> PyResult<()>) -> PyResult<()> {
    let Some(model) = ModelRef::of(obj)?.filter(ModelRef::awaits_init) else { return init() };
    let apply_defaults = |is_derived: bool| {
        for info in &model.schema().fields {
            let is_due = info.field.get().options().derive.is_some() == is_derived
                && (is_derived || !assigned.iter().any(|name| name.is(&info.name)));
            if is_due && model.held(info)?.is_none() {
                apply_default(&model, info)?;
            }
        }
        Ok(())
    };
    build(&model, Origin::New, || apply_defaults(false).and_then(|()| init()).and_then(|()| apply_defaults(true)))
}

/// Checks the values that were put straight into the object's `__dict__`.
pub fn adopt_dict(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let Some(model) = ModelRef::of(obj)? else { return Ok(()) };
    for info in model.schema().fields.iter().filter(|it| it.storage == Storage::Dict && !it.field.get().options().weak)
    {
        let is_adopted = |value: &Bound<'_, PyAny>| {
            let owner = Checked::of(value).and_then(Checked::owned_by).filter(|it| it.field.is(&info.field));
            owner.and_then(|it| object::referent(it.owner?)).is_some_and(|owner| owner.is(obj))
        };
        match model.held(info)? {
            Some(value) if value.is_exact_instance_of::<Field>() => {
                model.swap(info, None)?;
                super::assign::through_descriptor(info.field.bind(obj.py()), obj, Some(&value))?;
            }
            Some(value) if !is_adopted(&value) => put(&model, info, &value, ValueSource::Loaded)?,
            _ => {}
        }
    }
    Ok(())
}

/// The same for a model that has just been allocated, where its plan leaves nothing to do but put in shared defaults.
#[inline]
pub fn fast_around_init(this: &Instance<'_>, schema: &Schema, init: &dyn Fn() -> PyResult<()>) -> PyResult<()> {
    let py = this.object().py();
    let put_default = |info: &FieldInfo| {
        let (Storage::Slot(offset), binding) = (info.storage, info.field.get().binding_if_any()?) else { return None };
        if binding.options.has_default() {
            let default = binding.compiled_if_any()?.shared_default().filter(|_| !binding.options.weak)?;
            this.swap(offset, Some(default.bind(py).clone()));
        }
        Some(())
    };
    if schema.build_plan == BuildPlan::General || schema.fields.iter().try_for_each(put_default).is_none() {
        return attached(py, |_| around_init(this.object(), &[], init));
    }
    fast_path::note_taken(Route::OwnInit);
    this.set_phase(Phase::Building);
    let outcome = init();
    this.set_phase(Phase::Built);
    outcome
}

/// Runs `fill` while the object is open to any write, then checks it and starts its life.
#[inline]
pub fn build(model: &ModelRef<'_>, origin: Origin, fill: impl FnOnce() -> PyResult<()>) -> PyResult<()> {
    model.schema().ready(model.py())?;
    model.set_phase(Phase::Building)?;
    let outcome = fill().and_then(|()| {
        model.set_phase(Phase::Checking)?;
        // A record was checked when it was written, and loading must not need the store.
        if origin == Origin::New || !model.schema().has_stores {
            transaction::check_new(model, origin)?;
        }
        if origin == Origin::New && model.schema().has_stores { transaction::create_records(model) } else { Ok(()) }
    });
    if model.schema().has_stores {
        model.state().map(|state| state.get().take_unsent(model.py()));
    }
    model.set_phase(Phase::Built)?;
    match outcome {
        // A refused object can outlive its constructor in a traceback, and must not guard anything from there.
        Err(_) => transaction::stop_guarding(model),
        Ok(()) if origin != Origin::New && model.schema().has_stores => transaction::start_guarding(model)?,
        Ok(()) => {}
    }
    outcome.and_then(|()| graph::start_handlers(model))
}

#[inline]
pub fn put<'py>(
    model: &ModelRef<'py>,
    info: &FieldInfo,
    value: &Bound<'py, PyAny>,
    source: ValueSource<'_, 'py>,
) -> PyResult<()> {
    put_validated(model, info, Field::validate(info.field.bind(model.py()), Some(model.obj()), value, source)?)
}

#[inline]
pub fn put_validated<'py>(model: &ModelRef<'py>, info: &FieldInfo, validated: Bound<'py, PyAny>) -> PyResult<()> {
    // Nothing can be watching an object that is being built and has no state yet.
    if model.phase() == Phase::Building
        && model.state().is_none()
        && model.schema().plan(model.py(), info)?.builds_directly
    {
        let old = model.swap(info, Some(validated.clone()))?;
        info.hand_over(model.py(), old.as_ref(), Some(&validated));
        return Ok(());
    }
    pipeline::write(model, info, Request::Put(Some(validated)))
}

/// Whether the field needs no argument.
pub fn apply_default(model: &ModelRef<'_>, info: &FieldInfo) -> PyResult<bool> {
    if store::supplies_value(model, info)? {
        return Ok(true);
    }
    match Field::default_for(info.field.bind(model.py()), model.obj())? {
        Some(default) => put_validated(model, info, default).map(|()| true),
        None => Ok(false),
    }
}

type Given<'a, 'py> = SmallVec<[Option<&'a Bound<'py, PyAny>>; 16]>;

/// The argument for each entry.
fn match_arguments<'a, 'py>(model: &ModelRef<'py>, arguments: Arguments<'a, 'py>) -> PyResult<Given<'a, 'py>> {
    let schema = model.schema();
    let wrong = |what: String| Err(PyTypeError::new_err(format!("{}() {what}", class_name(model.obj()))));
    if arguments.positional.len() > schema.positional.len() {
        return wrong(format!(
            "takes at most {} positional arguments, got {}",
            schema.positional.len(),
            arguments.positional.len()
        ));
    }
    let mut given: Given<'a, 'py> = smallvec![None; schema.fields.len()];
    for (index, value) in schema.positional.iter().zip(arguments.positional) {
        given[*index] = Some(value);
    }
    for (name, value) in arguments.keywords() {
        if given[parameter(model, name.cast()?)?].replace(value).is_some() {
            return wrong(format!("got two values for {}", brief(name)));
        }
    }
    Ok(given)
}

/// The index of the entry that a keyword argument names.
pub fn parameter(model: &ModelRef<'_>, name: &Bound<'_, PyString>) -> PyResult<usize> {
    let schema = model.schema();
    let hint = match schema.position(name) {
        Some(index) if schema.fields[index].init => return Ok(index),
        Some(_) => ": the field is private, or declared init=False".to_owned(),
        None => suggestion(
            name,
            schema
                .fields
                .iter()
                .filter(|info| info.init)
                .map(|info| info.name.bind(name.py()).to_string_lossy().into_owned()),
        ),
    };
    Err(PyTypeError::new_err(format!(
        "{}() got an unexpected keyword argument {}{hint}",
        class_name(model.obj()),
        brief(name)
    )))
}

fn refuse_missing(model: &ModelRef<'_>, given: &Given<'_, '_>) -> PyResult<()> {
    let mut missing = Vec::new();
    for (info, _) in model.schema().fields.iter().zip(given).filter(|(info, value)| value.is_none() && info.init) {
        if !info.field.get().options().has_default()
            && model.held(info)?.is_none()
            && !store::supplies_value(model, info)?
        {
            missing.push(format!("'{}'", info.name.bind(model.py()).to_string_lossy()));
        }
    }
    if missing.is_empty() {
        return Ok(());
    }
    let plural = if missing.len() == 1 { "" } else { "s" };
    Err(PyTypeError::new_err(format!(
        "{}() is missing the argument{plural} {}",
        class_name(model.obj()),
        missing.join(", ")
    )))
}
