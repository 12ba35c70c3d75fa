//! Sends the writes of a batch, as atomically as its stores allow.

use pyo3::prelude::*;
use pyo3::types::PyDict;
use rustc_hash::FxHashMap;

use super::call::CallStore;
use super::mapping::MappingStore;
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
            if pending::latest(model, info)?.is_some_and(|(newest, _)| newest == at) {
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
                    let value = match record.store.cast::<MappingStore>() {
                        Ok(store) if store.get().is_text => store.get().raw(&record.class, &record.key, &name)?,
                        _ => record.fetch(name.cast()?)?,
                    };
                    earlier.push((record, name, value));
                }
            }
            record.write(changes)?;
        }
        transactions.commit(py)
    };
    if let Err(error) = write_all() {
        for (record, name, value) in earlier.into_iter().rev() {
            // The store has just failed, so it may fail again; the first error is the one to report.
            let former = PyDict::new(py);
            drop(match (record.store.cast::<MappingStore>(), value) {
                (Ok(store), value) if store.get().is_text || value.is_none() => {
                    store.get().put_raw(&record.class, &record.key, &[(name, value)])
                }
                (_, Some(value)) => former.set_item(name, value).and_then(|()| record.write(&former)),
                (_, None) => Ok(()),
            });
        }
        return Err(error);
    }
    models.filter_map(ModelRef::state).for_each(|state| drop(state.get().take_unsent(py)));
    Ok(())
}
