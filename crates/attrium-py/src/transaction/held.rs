//! Keeps notifications back while a store's own transaction, which may yet undo the writes, is open.

use pyo3::prelude::*;

use super::open::Transaction;
use crate::ffi::{Current, GilCell};
use crate::state::{CONTEXTS, ModelRef, Notification, Notifications};
use crate::{graph, store};

/// A store calls it when its transaction ends, with whether that has committed.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct HeldNotifications(GilCell<Notifications>);

#[pymethods]
impl HeldNotifications {
    fn __call__(&self, py: Python<'_>, is_committed: bool) -> PyResult<()> {
        let mut due = self.0.take(py);
        // Effects and computed values were marked, and have to look again either way.
        due.retain(|it| is_committed || !matches!(it, Notification::Field(_)));
        let open = CONTEXTS
            .with(py, Current::get(py)?.context, |context| context.transactions.last().map(|it| Transaction(it.id)));
        open.and_then(|open| open.with(py, |open| open.leftovers.append(&mut due)));
        graph::dispatch(py, due)
    }
}

/// Returns the notifications, unless a store of these objects takes them.
pub fn offer(py: Python<'_>, written: &[ModelRef<'_>], notifications: Notifications) -> PyResult<Notifications> {
    let held = Bound::new(py, HeldNotifications(GilCell::new(notifications)))?;
    for model in written.iter().filter(|model| model.schema().has_stores) {
        for store in store::stores_of(model)? {
            if let Some(hold) = store.getattr_opt(crate::ffi::intern!(py, "_hold"))?
                && hold.call1((&held,))?.is_truthy()?
            {
                return Ok(Notifications::new());
            }
        }
    }
    Ok(held.get().0.take(py))
}
