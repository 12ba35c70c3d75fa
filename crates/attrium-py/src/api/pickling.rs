//! Copying and pickling. The state is a dict keyed by field name; docs/models.md fixes the format.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};

use crate::containers::plain_copy;
use crate::ffi::model::{self, Phase};
use crate::ffi::{Arguments, class, intern, meta, object};
use crate::graph;
use crate::schema::{FieldInfo, Schema, Storage, ValueSource};
use crate::state::{ModelRef, State};
use crate::store::StoreHandle;
use crate::support::dicts::{self, dict_of};
use crate::support::errors::{ValidationError, brief, class_name};
use crate::support::imports::BLANK;
use crate::transaction::{self, Origin};
use crate::write::{Request, construct, permission, pipeline};

fn unset_key(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__unset__")
}

fn store_key(py: Python<'_>) -> &Bound<'_, PyString> {
    intern!(py, "__store__")
}

/// An instance with no values, made without any `__new__` of the user's. Pickles name this function.
#[pyfunction(signature = (cls, /))]
pub fn blank<'py>(cls: &Bound<'py, PyType>) -> PyResult<Bound<'py, PyAny>> {
    Ok(construct::allocate(cls)?.object().clone())
}

pub fn overrides<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>) -> bool {
    class::lookup(class, name)
        .is_some_and(|found| !class::lookup(&model::base(class.py()), name).is_some_and(|stock| stock.is(found)))
}

pub fn reduce<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let py = this.py();
    let [_protocol] = arguments.exactly("__reduce_ex__")?;
    let class = this.get_type();
    let overrides = |name| overrides(&class, name);
    if [intern!(py, "__reduce__"), intern!(py, "__getnewargs__"), intern!(py, "__getnewargs_ex__")]
        .into_iter()
        .any(overrides)
    {
        // What protocol 2 gives works under 0 and 1 too; their own way does not.
        return py.get_type::<PyAny>().call_method1(intern!(py, "__reduce_ex__"), (this, 2));
    }
    let getter = intern!(py, "__getstate__");
    let state = if overrides(getter) { this.call_method0(getter)? } else { get_state(this, Arguments::default())? };
    Ok((BLANK.get(py)?, (&class,), state).into_pyobject(py)?.into_any())
}

pub fn get_state<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let [] = arguments.exactly("__getstate__")?;
    let others = object::instance_dict(this)?.unwrap_or_else(|| PyDict::new(this.py()));
    Ok(export_state(this, &others)?.into_any())
}

/// A copy of `others` without our bookkeeping, and with the fields as plain values.
///
/// For a managed object `others` is its own pickled state, and a field that was left out stays out.
#[pyfunction(signature = (obj, others, /))]
pub fn export_state<'py>(obj: &Bound<'py, PyAny>, others: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyDict>> {
    let py = obj.py();
    let model = ModelRef::require(obj, "__getstate__")?;
    let state = others.copy()?;
    if !model.is_model() {
        dicts::swap(&state, State::dict_key(py), None)?;
    }
    let mut unset = Vec::new();
    for info in model.schema().fields.iter().filter(|info| info.storage != Storage::Store) {
        graph::record_read(&model, info)?;
        match model.held(info)? {
            None => unset.push(&info.name),
            Some(held) if model.is_model() || state.get_item(&info.name)?.is_some_and(|theirs| theirs.is(&held)) => {
                // Each container is a private copy, so that in a cycle it is full before its owner is loaded.
                state.set_item(&info.name, plain_copy(info.field.bind(py), info.field.get().open(held))?)?;
            }
            Some(_) => {}
        }
    }
    if !unset.is_empty() {
        state.set_item(unset_key(py), PyTuple::new(py, unset)?)?;
    }
    if let Some(store) = model.state().and_then(|state| state.get().own_store(py)) {
        state.set_item(store_key(py), StoreHandle(store.unbind()))?;
    }
    Ok(state)
}

pub fn set_state_method<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
    let [state] = arguments.exactly("__setstate__")?;
    set_state(this, state)?;
    Ok(this.py().None().into_bound(this.py()))
}

pub fn set_state<'py>(this: &Bound<'py, PyAny>, state: &Bound<'py, PyAny>) -> PyResult<()> {
    let py = this.py();
    let model = ModelRef::require(this, "__setstate__")?;
    if !model.schema().is_ready() {
        let classes = class::mro(&this.get_type());
        let skeleton =
            classes.iter().filter_map(meta::data::<Schema>).find(|schema| schema.get().own.awaited.is_some());
        if let Some(awaited) = skeleton.as_ref().and_then(|schema| schema.get().own.awaited.as_ref()) {
            awaited.with(py, |all| all.push((this.clone().unbind(), state.clone().unbind())));
            return Ok(());
        }
    }
    let Ok(state) = state.cast::<PyDict>() else {
        return Err(PyTypeError::new_err(format!(
            "the state of {} must be a dict, got {}",
            class_name(this),
            class_name(state)
        )));
    };
    let load = || {
        let rest = load_fields(&model, state)?;
        for (name, value) in rest {
            if !model.schema().keywords.dict && !class::has_instance_dict(&this.get_type()) {
                let message = format!(
                    "the state of {} holds {}, which is not a field: a __setstate__ can migrate it",
                    class_name(this),
                    brief(&name)
                );
                return Err(ValidationError::new_err(message));
            }
            dict_of(this)?.set_item(name, value)?;
        }
        Ok(())
    };
    match model.phase() {
        Phase::Fresh => construct::build(&model, Origin::Loaded, load),
        Phase::Building => load(),
        _ => match model.schema().fields.iter().find(|info| info.readonly) {
            Some(info) => Err(permission::not_writable(this, info.name.bind(py), Some(&model))),
            None => transaction::in_batch(std::slice::from_ref(&model), load),
        },
    }
}

type Pairs<'py> = Vec<(Bound<'py, PyAny>, Bound<'py, PyAny>)>;

/// Loads what `state` says of the fields, and returns the rest of it.
fn load_fields<'py>(model: &ModelRef<'py>, state: &Bound<'py, PyDict>) -> PyResult<Pairs<'py>> {
    let py = model.py();
    let unset = state.get_item(unset_key(py))?;
    let mut used = usize::from(unset.is_some());
    if let Some(store) = state.get_item(store_key(py))? {
        State::ensure(model.obj())?.get().set_own_store(store.cast::<StoreHandle>()?.get().0.bind(py));
        used += 1;
    }
    let mut absent: Option<&FieldInfo> = None;
    for info in model.schema().fields.iter().filter(|info| info.storage != Storage::Store) {
        if let Some(value) = state.get_item(&info.name)? {
            construct::put(model, info, &value, ValueSource::Loaded)?;
            used += 1;
        } else if unset.as_ref().map_or(Ok(false), |unset| unset.contains(&info.name))? {
            pipeline::write(model, info, Request::Put(None))?;
        } else if model.held(info)?.is_none()
            && !construct::apply_default(model, info)?
            && info.init
            && model.is_model()
        {
            absent = absent.or(Some(info));
        }
    }
    let overrides_state = || {
        class::lookup(&model.obj().get_type(), intern!(py, "__getstate__"))
            .is_some_and(|found| found.is_instance_of::<pyo3::types::PyFunction>())
    };
    if let Some(info) = absent.filter(|_| !overrides_state()) {
        let message = format!("the state of {} lacks '{}', which has no default", class_name(model.obj()), info.name);
        return Err(ValidationError::new_err(message));
    }
    if used == state.len() {
        return Ok(Vec::new());
    }
    let is_ours = |name: &Bound<'py, PyAny>| {
        name.cast::<PyString>().is_ok_and(|name| {
            model.schema().find(name).is_some_and(|info| info.storage != Storage::Store)
                || [unset_key(py), store_key(py), State::dict_key(py)].iter().any(|key| object::str_equal(key, name))
        })
    };
    Ok(state.iter().filter(|(name, _)| !is_ours(name)).collect())
}

/// Loads a managed object. `restore` is given what in `state` is not a field;
/// with no `state` it runs the class's own `__setstate__`.
#[pyfunction(signature = (obj, state, restore, /))]
pub fn import_state<'py>(
    obj: &Bound<'py, PyAny>,
    state: Option<&Bound<'py, PyDict>>,
    restore: &Bound<'py, PyAny>,
) -> PyResult<()> {
    let py = obj.py();
    let model = ModelRef::require(obj, "__setstate__")?;
    let load = || {
        if let Some(state) = state {
            let rest = PyDict::new(py);
            load_fields(&model, state)?.into_iter().try_for_each(|(name, value)| rest.set_item(name, value))?;
            return restore.call1((rest,)).map(drop);
        }
        // The class's own code fills `__dict__` as it likes, so what it put there is taken out and checked.
        restore.call0()?;
        let dict = object::instance_dict(obj)?.unwrap_or_else(|| PyDict::new(py));
        let found = dict.copy()?;
        for info in model.schema().fields.iter().filter(|info| info.storage != Storage::Store) {
            if let Some(value) = model.peek(info)? {
                found.set_item(&info.name, value)?;
            }
        }
        for key in [unset_key(py), store_key(py)] {
            dicts::swap(&dict, key, None)?;
        }
        load_fields(&model, &found).map(drop)
    };
    if model.phase() == Phase::Building {
        return load();
    }
    // An exception is unpickled by calling its class, so it is built already.
    graph::stop_handlers(&model);
    construct::build(&model, Origin::Loaded, load)
}
