//! Lets all the objects that are bound to one record see the writes that any of them has yet to send.

use pyo3::prelude::*;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::location::Location;
use super::record::{Record, key_of, store_of, stores_of};
use crate::ffi::{Current, GilCell};
use crate::schema::{Field, FieldInfo};
use crate::state::{ModelRef, State};

/// The locked objects that have written to a stored field, by the hash of their records.
static WRITERS: GilCell<FxHashMap<isize, Vec<Py<State>>>> = GilCell::new(FxHashMap::with_hasher(FxBuildHasher));

/// No hash has this value. A writer waits here until another object asks, since finding its record may take a query.
/// It stays if its stores know it by different keys.
const UNFILED: isize = -1;

/// The object is in a transaction, and is about to write to a stored field.
pub fn enrol(model: &ModelRef<'_>, state: &Bound<'_, State>) {
    if state.get().with(model.py(), |state| state.record_hash.is_none()) && key_of(model).is_ok() {
        file(state, UNFILED);
    }
}

fn file(state: &Bound<'_, State>, hash: isize) {
    state.get().with(state.py(), |state| state.record_hash = Some(hash));
    WRITERS.with(state.py(), |all| all.entry(hash).or_default().push(state.clone().unbind()));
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

/// Whether the running code has locked this object, and it is not `model`.
fn is_other_writer(model: &ModelRef<'_>, current: Current, state: &State) -> bool {
    let is_other = |lock: &crate::state::Lock| current.is_within(lock.holder) && !lock.obj.is(model.obj());
    state.peek(model.py(), |it| it.lock.as_ref().map(is_other)) == Some(true)
}

fn other_writers<'py>(
    model: &ModelRef<'py>,
    current: Current,
    hash: isize,
) -> PyResult<Vec<(Bound<'py, State>, ModelRef<'py>)>> {
    let py = model.py();
    let states: Vec<_> =
        WRITERS.with(py, |all| all.get(&hash).into_iter().flatten().map(|it| it.bind(py).clone()).collect());
    let writer = |state: Bound<'py, State>| {
        let obj = state.get().peek(py, |it| Some(it.lock.as_ref()?.obj.bind(py).clone()))?;
        Some(ModelRef::require(&obj, "batch()").map(|other| (state, other)))
    };
    states.into_iter().filter(|state| is_other_writer(model, current, state.get())).filter_map(writer).collect()
}

fn file_by_record(state: &Bound<'_, State>, writer: &ModelRef<'_>) -> PyResult<()> {
    let hash_in = |store| Ok(Location::of(Record::of(writer, store)?)?.hash());
    let mut hashes = stores_of(writer)?.into_iter().map(hash_in).collect::<PyResult<Vec<_>>>()?;
    hashes.dedup();
    if let [hash] = hashes[..]
        && state.get().with(state.py(), |state| state.record_hash.is_some())
    {
        withdraw(state);
        file(state, hash);
    }
    Ok(())
}

/// Other objects that the running code has written to, each with its field for the same stored value.
type Twins<'py> = Vec<(Bound<'py, State>, Bound<'py, Field>)>;

fn find_twins<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Twins<'py>> {
    let (py, mut twins) = (model.py(), Vec::new());
    if WRITERS.with(py, |all| all.is_empty()) {
        return Ok(twins);
    }
    let current = Current::get(py)?;
    let has_others = WRITERS.with(py, |all| all.values().flatten().any(|it| is_other_writer(model, current, it.get())));
    if !has_others || key_of(model).is_err() {
        return Ok(twins);
    }
    other_writers(model, current, UNFILED)?.iter().try_for_each(|(state, other)| file_by_record(state, other))?;
    let own = Location::of(Record::of(model, store_of(model, info)?)?)?;
    let spelling = own.spelling(info.name.bind(py))?;
    for (state, other) in [other_writers(model, current, own.hash())?, other_writers(model, current, UNFILED)?].concat()
    {
        for store in stores_of(&other)? {
            let theirs = Location::of(Record::of(&other, store)?)?;
            if !own.is_same_record(&theirs)? {
                continue;
            }
            for it in other.schema().stored() {
                if theirs.spelling(it.name.bind(py))?.eq(&spelling)? && store_of(&other, it)?.is(&theirs.record.store) {
                    twins.push((state.clone(), it.field.bind(py).clone()));
                }
            }
        }
    }
    Ok(twins)
}

/// The other objects for this field's value that the running code has written to.
pub fn twins<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Vec<Bound<'py, State>>> {
    Ok(find_twins(model, info)?.into_iter().map(|(state, _)| state).collect())
}

/// A value that has been written and not yet sent.
pub struct Unsent<'py> {
    pub at: u64,
    pub value: Bound<'py, PyAny>,
    /// The field that checked it.
    pub field: Bound<'py, Field>,
}

/// The newest unsent value of a stored field, through whichever object it was written.
pub fn latest<'py>(model: &ModelRef<'py>, info: &FieldInfo) -> PyResult<Option<Unsent<'py>>> {
    let py = model.py();
    let own = model.state().map(|state| (state, info.field.bind(py).clone()));
    let unsent = |(state, field): (Bound<'py, State>, Bound<'py, Field>)| {
        let (at, value) = state.get().unsent(field.get().binding().ok()?.name.bind(py))?;
        Some(Unsent { at, value, field })
    };
    Ok(find_twins(model, info)?.into_iter().chain(own).filter_map(unsent).max_by_key(|it| it.at))
}
