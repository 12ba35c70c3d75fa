//! Lets all the objects that are bound to one record see the writes that any of them has yet to send.

use pyo3::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::mapping::MappingStore;
use super::record::{Record, key_of, store_of};
use crate::ffi::{Current, GilCell, class, intern};
use crate::schema::FieldInfo;
use crate::state::{ModelRef, State};

/// The locked objects that have written to a stored field, by the hash of their keys.
static WRITERS: GilCell<FxHashMap<isize, Vec<Py<State>>>> = GilCell::new(FxHashMap::with_hasher(FxBuildHasher));

fn key_hash(model: &ModelRef<'_>) -> Option<isize> {
    key_of(model).ok().map(|key| key.hash().unwrap_or(0))
}

/// The object is in a transaction, and is about to write to a stored field.
pub fn enrol(model: &ModelRef<'_>, state: &Bound<'_, State>) {
    let py = model.py();
    if let Some(hash) = state.get().with(py, |state| state.record_hash.is_none()).then(|| key_hash(model)).flatten() {
        state.get().with(py, |state| state.record_hash = Some(hash));
        WRITERS.with(py, |all| all.entry(hash).or_default().push(state.clone().unbind()));
    }
}

/// Its transaction has ended.
pub fn withdraw(state: &Bound<'_, State>) {
    let py = state.py();
    let Some(hash) = state.get().with(py, |state| state.record_hash.take()) else { return };
    WRITERS.with(py, |all| {
        // The caller holds the state, so this frees nothing.
        all.get_mut(&hash).into_iter().for_each(|writers| writers.retain(|writer| !writer.is(state)));
        if all.get(&hash).is_some_and(Vec::is_empty) {
            all.remove(&hash);
        }
    });
}

/// The other objects for this field's record that the running code has written to.
pub fn twins<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Vec<Bound<'py, State>>> {
    let py = model.py();
    let Some(hash) = WRITERS.with(py, |all| !all.is_empty()).then(|| key_hash(model)).flatten() else {
        return Ok(Vec::new());
    };
    let states: Vec<_> =
        WRITERS.with(py, |all| all.get(&hash).into_iter().flatten().map(|it| it.bind(py).clone()).collect());
    let (current, mut twins) = (Current::get(py)?, Vec::new());
    for state in states {
        let own = |lock: &&crate::state::Lock| current.is_within(lock.holder) && !lock.obj.is(model.obj());
        let Some(other) = state.get().peek(py, |it| Some(it.lock.as_ref().filter(own)?.obj.bind(py).clone())) else {
            continue;
        };
        let other = ModelRef::require(&other, "batch()")?;
        let Some(theirs) = other.schema().find(info.name.bind(py)).filter(|it| it.storage == info.storage) else {
            continue;
        };
        if is_same_record(&Record::of(model, store_of(model, info)?)?, &Record::of(&other, store_of(&other, theirs)?)?)?
        {
            twins.push(state);
        }
    }
    Ok(twins)
}

/// A store of the user's may keep the records of unrelated classes apart. Ours know no class.
fn is_same_record<'py>(left: &Record<'py>, right: &Record<'py>) -> PyResult<bool> {
    let py = left.store.py();
    let is_same_place = match (left.store.cast::<MappingStore>(), right.store.cast::<MappingStore>()) {
        (Ok(left), Ok(right)) => left.get().mapping.is(&right.get().mapping),
        _ => match (left.store.getattr_opt(intern!(py, "_place"))?, right.store.getattr_opt(intern!(py, "_place"))?) {
            (Some(left), Some(right)) => left.eq(right)?,
            _ => {
                left.store.is(&right.store)
                    && (class::derives_from(&left.class, &right.class)
                        || class::derives_from(&right.class, &left.class))
            }
        },
    };
    Ok(is_same_place && left.key.eq(&right.key)?)
}

/// The newest unsent value of a stored field, through whichever object it was written, and when that was.
pub fn latest<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Option<(u64, Bound<'py, PyAny>)>> {
    let states = twins(model, info)?.into_iter().chain(model.state());
    Ok(states.filter_map(|state| state.get().unsent(info.name.bind(model.py()))).max_by_key(|(at, _)| *at))
}
