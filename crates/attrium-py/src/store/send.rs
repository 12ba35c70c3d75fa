//! Sends the writes of a batch, as atomically as its stores allow.

use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};
use rustc_hash::FxHashMap;

use super::call::CallStore;
use super::mapping::{MappingStore, Raw};
use super::pending;
use super::record::{Record, store_of};
use crate::containers::plain_throughout;
use crate::ffi::intern;
use crate::schema::{FieldInfo, Storage};
use crate::state::ModelRef;

/// The open `transaction()` of each store, with the store.
#[derive(Default)]
pub struct StoreTransactions(Vec<(Py<PyAny>, Py<PyAny>)>);

impl StoreTransactions {
    /// None at all, for a store that has no such method.
    pub fn open(store: &Bound<'_, PyAny>) -> PyResult<Self> {
        let py = store.py();
        let Some(method) = store.getattr_opt(intern!(py, "transaction"))? else { return Ok(Self::default()) };
        let method = store.getattr_opt(intern!(py, "_transaction_for_batch"))?.unwrap_or(method);
        let manager = method.call0()?;
        let exit = manager.getattr(intern!(py, "__exit__"))?;
        manager.call_method0(intern!(py, "__enter__"))?;
        Ok(Self(vec![(store.clone().unbind(), exit.unbind())]))
    }

    pub fn adopt(&mut self, later: Self) {
        self.0.extend(later.0);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn cover(&self, store: &Bound<'_, PyAny>) -> bool {
        self.0.iter().any(|(own, _)| own.is(store))
    }

    /// Stops at the first failure, and leaves the rest open for [`Self::abort`].
    fn commit(&mut self, py: Python<'_>) -> PyResult<()> {
        // What would refuse a later commit has to show before the first.
        if self.0.len() > 1 {
            let stores = PyTuple::new(py, self.0.iter().map(|(store, _)| store))?;
            for store in &stores {
                store.getattr_opt(intern!(py, "_prepare"))?.map(|prepare| prepare.call1((&stores,))).transpose()?;
            }
        }
        while let Some((_, exit)) = self.0.pop() {
            exit.call1(py, (py.None(), py.None(), py.None()))?;
        }
        Ok(())
    }

    /// Returns the stores that were rolled back.
    pub fn abort(&mut self, py: Python<'_>, cause: &PyErr, retry: &mut crate::support::retry::Retry) -> Vec<Py<PyAny>> {
        let mut aborted = Vec::new();
        while let Some((store, exit)) = self.0.pop() {
            match exit.call1(py, (cause.get_type(py), cause.value(py), cause.traceback(py))) {
                Err(error) if !error.value(py).is(cause.value(py)) => retry.report(py, Err(error)),
                _ => {}
            }
            aborted.push(store);
        }
        aborted
    }
}

/// The unsent values of `entries`, as plain data.
pub fn unsent<'py>(model: &ModelRef<'py>, fields: &[&FieldInfo]) -> PyResult<Bound<'py, PyDict>> {
    let values = PyDict::new(model.py());
    for info in fields.iter().filter(|info| info.storage == Storage::Store) {
        model.held(info)?.map_or(Ok(()), |value| values.set_item(&info.name, plain_throughout(value)?))?;
    }
    Ok(values)
}

/// The pending writes in the order that they were made, each object's together. A `CallStore` keeps even that order.
fn in_order<'a, 'py: 'a>(
    models: impl Iterator<Item = &'a ModelRef<'py>>,
) -> PyResult<Vec<(Record<'py>, Bound<'py, PyDict>)>> {
    let mut due = Vec::new();
    for model in models {
        for info in model.schema().stored() {
            let own = model.state().and_then(|state| state.get().unsent(info.name.bind(model.py())));
            let Some((at, value)) = own else { continue };
            if pending::latest(model, info)?.is_some_and(|newest| newest.at == at) {
                due.push((at, model, info, value));
            }
        }
    }
    due.sort_by_key(|(at, ..)| *at);
    let (mut writes, mut places) = (Vec::new(), FxHashMap::default());
    for (_, model, info, value) in due {
        let store = store_of(model, info)?;
        let place = places.entry((model.obj().as_ptr(), store.as_ptr())).or_insert(writes.len());
        if *place + 1 < writes.len() && store.is_instance_of::<CallStore>() {
            *place = writes.len();
        }
        if *place == writes.len() {
            writes.push((Record::of(model, store)?, PyDict::new(model.py())));
        }
        writes[*place].1.set_item(&info.name, plain_throughout(value)?)?;
    }
    Ok(writes)
}

/// What a store with no transactions held before a write.
enum Earlier<'py> {
    Value(Bound<'py, PyAny>, Bound<'py, PyAny>),
    /// In the mapping's own form, or absent from it.
    Saved(Bound<'py, MappingStore>, Raw<'py>),
    /// Absent, from a store that cannot take a name out again.
    Lost,
}

impl<'py> Earlier<'py> {
    fn of(record: &Record<'py>, name: Bound<'py, PyAny>) -> PyResult<Self> {
        let mapping = record.store.cast::<MappingStore>().ok();
        if let Some(store) = mapping
            && store.get().has_own_form(&record.class, &record.key)?
        {
            return Ok(Self::Saved(store.clone(), store.get().save(&record.class, &record.key, &name)?));
        }
        Ok(match (record.fetch(name.cast()?)?, mapping) {
            (Some(value), _) => Self::Value(name, value),
            (None, Some(store)) => Self::Saved(store.clone(), (name, None)),
            (None, None) => Self::Lost,
        })
    }

    fn restore(self, record: &Record<'py>) -> PyResult<()> {
        match self {
            Self::Value(name, value) => record.write(&[(name, value)].into_py_dict(record.store.py())?),
            Self::Saved(store, saved) => store.get().restore(&record.class, &record.key, &[saved]),
            Self::Lost => Ok(()),
        }
    }
}

/// Writes what the objects have pending, and commits.
pub fn send<'a, 'py: 'a>(
    py: Python<'py>,
    models: impl Iterator<Item = &'a ModelRef<'py>> + Clone,
    transactions: &mut StoreTransactions,
) -> PyResult<()> {
    let models = models.filter(|model| model.schema().has_stores);
    let writes = in_order(models.clone())?;
    // One value on its own either arrives or does not.
    let may_half_fail = writes.iter().map(|(_, changes)| changes.len()).sum::<usize>() > 1;
    let mut earlier = Vec::new();
    let mut write_all = || {
        for (record, changes) in &writes {
            if may_half_fail && !transactions.cover(&record.store) {
                for name in changes.keys() {
                    earlier.push((record, Earlier::of(record, name)?));
                }
            }
            record.write(changes)?;
        }
        transactions.commit(py)
    };
    if let Err(error) = write_all() {
        // The store has just failed, so it may fail again; the first error is the one to report.
        earlier.into_iter().rev().for_each(|(record, held)| drop(held.restore(record)));
        return Err(error);
    }
    models.filter_map(ModelRef::state).for_each(|state| drop(state.get().take_unsent(py)));
    Ok(())
}
