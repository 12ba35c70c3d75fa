//! `observe`.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyWeakrefReference};

use crate::ffi::{class, intern};
use crate::graph;
use crate::schema::{PathTrie, check_trie};
use crate::state::{Callback, ModelRef, Observer, Subscriber};
use crate::support::functions::{require_callback, require_plain_function};
use crate::support::imports::METHOD_TYPE;

/// What `observe` returns. Dropping it does not cancel it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Subscription(Arc<Subscriber>);

/// Call `callback(change)` after each change to a field, a computed value, a dotted path, "*" or "**".
///
/// An `async def` runs as a task. `scheduler` is handed each call, to make it later.
///
/// >>> class Lamp(Model):
/// ...     on: bool = False
/// >>> lamp = Lamp()
/// >>> subscription = observe(lamp, "on", lambda change: print(change.new))
/// >>> lamp.on = True
/// True
/// >>> subscription.cancel()
#[pyfunction(name = "observe", signature = (obj, /, path, callback, *, scheduler = None))]
pub fn add_observer<'py>(
    obj: &Bound<'py, PyAny>,
    path: Bound<'py, PyAny>,
    callback: &Bound<'py, PyAny>,
    scheduler: Option<Bound<'py, PyAny>>,
) -> PyResult<Subscription> {
    let py = obj.py();
    let model = ModelRef::behind(obj, "observe()")?;
    let trie = PathTrie::parse(py, &[path])?;
    check_trie(py, model.schema(), &trie, "observe()")?;
    require_callback("observe()", callback)?;
    if crate::support::functions::is_generator(callback)? {
        return Err(crate::support::errors::DefinitionError::new_err(
            "observe() cannot take a generator function, whose body would never run",
        ));
    }
    let is_bound = callback.get_type().is(METHOD_TYPE.get(py)?);
    let receiver = is_bound.then(|| callback.getattr(intern!(py, "__self__"))).transpose()?;
    let held = match receiver.filter(|receiver| class::has_weak_references(&receiver.get_type())) {
        Some(receiver) => Callback::Bound {
            function: callback.getattr(intern!(py, "__func__"))?.unbind(),
            receiver: PyWeakrefReference::new(&receiver)?.unbind(),
        },
        None => Callback::Function(callback.clone().unbind()),
    };
    let subscriber = Subscriber::new(model.obj(), None)?;
    let observer = Observer {
        scheduler: checked_scheduler(scheduler)?,
        ..Observer::new(subscriber.clone(), held, Some(callback))?
    };
    graph::subscribe(&model, &trie, observer).map(|()| Subscription(subscriber))
}

pub fn checked_scheduler(scheduler: Option<Bound<'_, PyAny>>) -> PyResult<Option<Py<PyAny>>> {
    scheduler.map(|scheduler| require_plain_function("scheduler=", &scheduler).map(|()| scheduler.unbind())).transpose()
}

#[pymethods]
impl Subscription {
    /// Stop calling the callback. A second call does nothing.
    fn cancel(&self, py: Python<'_>) {
        if let Some(root) = self.0.root(py) {
            graph::unsubscribe(&self.0, &root);
        }
    }

    fn __enter__(this: Py<Self>) -> Py<Self> {
        this
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(&self, py: Python<'_>, _details: &Bound<'_, PyTuple>) {
        self.cancel(py);
    }
}
