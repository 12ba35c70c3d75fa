//! Subscribing and unsubscribing.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple, PyWeakrefReference};
use pyo3::{PyTraverseError, PyVisit, intern};

use super::deliver::{self, Notifications};
use super::links::{self, PathCursor, Subscriber};
use crate::ffi::{attached, class, object};
use crate::schema::{PathTrie, check_route, require_plain_function};
use crate::state::{ModelRef, State};
use crate::support::imports::METHOD_TYPE;

pub struct Observer {
    watch: Arc<Subscriber>,
    callback: Callback,
}

enum Callback {
    Function(Py<PyAny>),
    /// A bound method, taken apart so that its object can die.
    Bound {
        function: Py<PyAny>,
        receiver: Py<PyWeakrefReference>,
    },
    /// An `@on_change` method of the observed object.
    Handler(Py<PyString>),
}

impl Observer {
    pub fn traverse(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        match &self.callback {
            Callback::Function(function) | Callback::Bound { function, .. } => visit.call(function),
            Callback::Handler(_) => Ok(()),
        }
    }
}

/// Calls the watch's observer, unless it has been cancelled.
#[inline]
pub fn call<'py>(
    watch: &Subscriber,
    root: &Bound<'py, PyAny>,
    state: &Bound<'py, State>,
    change: &Bound<'py, PyAny>,
) -> PyResult<()> {
    enum Call<'py> {
        Function(Bound<'py, PyAny>),
        Bound(Bound<'py, PyAny>, Option<Bound<'py, PyAny>>),
        Handler(Bound<'py, PyString>),
    }
    let py = root.py();
    let call = state.get().with(py, |state| {
        Some(match &state.observers.get(&watch.serial)?.callback {
            Callback::Function(function) => Call::Function(function.bind(py).clone()),
            Callback::Bound { function, receiver } => {
                Call::Bound(function.bind(py).clone(), object::referent(receiver.bind(py)))
            }
            Callback::Handler(name) => Call::Handler(name.bind(py).clone()),
        })
    });
    match call {
        Some(Call::Function(function)) => function.call1((change,)).map(drop),
        Some(Call::Bound(function, Some(receiver))) => function.call1((receiver, change)).map(drop),
        Some(Call::Handler(name)) => root.call_method1(name, (change,)).map(drop),
        Some(Call::Bound(_, None)) => {
            attached(py, |_| unsubscribe(root, watch.serial));
            Ok(())
        }
        None => Ok(()),
    }
}

fn subscribe(obj: &Bound<'_, PyAny>, route: &Arc<PathTrie>, callback: Callback) -> PyResult<Arc<Subscriber>> {
    let py = obj.py();
    let watch = Subscriber::new(obj, route, None)?;
    let observer = Observer { watch: watch.clone(), callback };
    State::ensure(obj)?.get().with(py, |state| state.observers.insert(watch.serial, observer));
    let mut notices = Notifications::new();
    links::attach(&PathCursor::first(&watch), [obj], &mut notices);
    deliver::read_first_results(py, notices).inspect_err(|_| unsubscribe(obj, watch.serial))?;
    Ok(watch)
}

fn unsubscribe(root: &Bound<'_, PyAny>, serial: u64) {
    let observer =
        State::of(root).and_then(|state| state.get().with(root.py(), |state| state.observers.swap_remove(&serial)));
    if let Some(observer) = observer {
        links::detach(&PathCursor::first(&observer.watch), [root]);
    }
}

/// Subscribes the object's `@on_change` methods, in place of any earlier ones.
#[inline]
pub fn start_handlers(model: &ModelRef<'_>) -> PyResult<()> {
    stop_handlers(model);
    let mut handlers = model.schema().reactions.handlers.iter();
    handlers.try_for_each(|(name, route)| {
        subscribe(model.obj(), route, Callback::Handler(name.clone_ref(model.py()))).map(drop)
    })
}

#[inline]
pub fn stop_handlers(model: &ModelRef<'_>) {
    let Some(state) = model.state() else { return };
    let handlers: Vec<_> = state.get().with(model.py(), |state| {
        state
            .observers
            .iter()
            .filter(|(_, it)| matches!(it.callback, Callback::Handler(_)))
            .map(|(serial, _)| *serial)
            .collect()
    });
    for serial in handlers {
        unsubscribe(model.obj(), serial);
    }
}

/// What `observe` returns. Dropping it does not cancel it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Subscription(Arc<Subscriber>);

/// Call `callback(change)` after each change to a field, a computed value, a dotted path or "*".
///
/// >>> class Lamp(Model):
/// ...     on: bool = False
/// >>> lamp = Lamp()
/// >>> subscription = observe(lamp, "on", lambda change: print(change.new))
/// >>> lamp.on = True
/// True
/// >>> subscription.cancel()
#[pyfunction(signature = (obj, /, path, callback))]
pub fn observe<'py>(
    obj: &Bound<'py, PyAny>,
    path: Bound<'py, PyAny>,
    callback: Bound<'py, PyAny>,
) -> PyResult<Subscription> {
    let py = obj.py();
    let model = ModelRef::behind(obj, "observe()")?;
    let route = PathTrie::parse(py, &[path])?;
    check_route(py, model.schema(), &route, "observe()")?;
    require_plain_function("observe()", &callback)?;
    let is_bound = callback.get_type().is(METHOD_TYPE.get(py)?);
    let receiver = is_bound.then(|| callback.getattr(intern!(py, "__self__"))).transpose()?;
    let callback = match receiver.filter(|receiver| class::has_weak_references(&receiver.get_type())) {
        Some(receiver) => Callback::Bound {
            function: callback.getattr(intern!(py, "__func__"))?.unbind(),
            receiver: PyWeakrefReference::new(&receiver)?.unbind(),
        },
        None => Callback::Function(callback.unbind()),
    };
    subscribe(model.obj(), &route, callback).map(Subscription)
}

#[pymethods]
impl Subscription {
    /// Stop calling the callback. A second call does nothing.
    fn cancel(&self, py: Python<'_>) {
        if let Some(root) = self.0.root(py) {
            unsubscribe(&root, self.0.serial);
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
