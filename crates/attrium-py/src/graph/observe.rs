//! Subscribing, unsubscribing, and calling an observer.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyString;
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::FxHashMap;

use super::{deliver, evaluate, links, record, report};
use crate::ffi::{Current, Nesting, attached, class, context, object};
use crate::schema::PathTrie;
use crate::state::{Callback, ModelRef, Notifications, Observer, State, Subscriber};
use crate::support::functions;
use crate::support::imports::{COROUTINE_TYPE, START_TASK};

type Any<'py> = Bound<'py, PyAny>;

/// Runs `action` on the subscriber's observer, unless it is cancelled. See [`GilCell`] for what it must not do.
#[inline]
pub fn with_observer<R>(subscriber: &Subscriber, root: &Any<'_>, action: impl FnOnce(&mut Observer) -> R) -> Option<R> {
    State::of(root)?.get().with(root.py(), |state| state.observers.get_mut(&subscriber.serial).map(action))
}

/// Calls the observer, or hands the call to its scheduler.
#[inline]
pub fn call<'py>(subscriber: &Arc<Subscriber>, root: &Any<'py>, change: &Any<'py>) -> PyResult<()> {
    invoke(subscriber, root, change, false)
}

#[inline]
fn invoke<'py>(subscriber: &Arc<Subscriber>, root: &Any<'py>, change: &Any<'py>, is_due: bool) -> PyResult<()> {
    enum Call<'py> {
        Scheduler(Any<'py>),
        Function(Any<'py>),
        Bound(Any<'py>, Option<Any<'py>>),
        Handler(Bound<'py, PyString>),
    }
    let py = root.py();
    let call = with_observer(subscriber, root, |observer| {
        Some(match (&observer.callback, observer.scheduler.as_ref().filter(|_| !is_due)) {
            (Callback::Bound { function, receiver }, scheduler) => {
                match (object::referent(receiver.bind(py)), scheduler) {
                    (Some(_), Some(scheduler)) => Call::Scheduler(scheduler.bind(py).clone()),
                    (receiver, _) => Call::Bound(function.bind(py).clone(), receiver),
                }
            }
            (_, Some(scheduler)) => Call::Scheduler(scheduler.bind(py).clone()),
            (Callback::Function(function), None) => Call::Function(function.bind(py).clone()),
            (Callback::Handler(name), None) => Call::Handler(name.bind(py).clone()),
            (Callback::History, None) => return None,
        })
    });
    let result = match call.flatten() {
        Some(Call::Function(function)) => function.call1((change,))?,
        Some(Call::Bound(function, Some(receiver))) => function.call1((receiver, change))?,
        Some(Call::Handler(name)) => root.call_method1(name, (change,))?,
        Some(Call::Scheduler(scheduler)) => {
            let call = ScheduledCall {
                subscriber: subscriber.clone(),
                root: root.clone().unbind(),
                change: change.clone().unbind(),
            };
            return attached(py, |_| scheduler.call1((call,)).map(drop));
        }
        Some(Call::Bound(_, None)) => {
            attached(py, |_| unsubscribe(subscriber, root));
            return Ok(());
        }
        None => return Ok(()),
    };
    if result.is_none() { Ok(()) } else { attached(py, |_| start_if_coroutine(subscriber, root, &result)) }
}

#[cold]
fn start_if_coroutine<'py>(subscriber: &Subscriber, root: &Any<'py>, result: &Any<'py>) -> PyResult<()> {
    let py = root.py();
    if !result.get_type().is(COROUTINE_TYPE.get(py)?) {
        return Ok(());
    }
    let event_loop =
        with_observer(subscriber, root, |observer| observer.event_loop.as_ref().map(|it| it.clone_ref(py)));
    START_TASK.get(py)?.call1((result, event_loop.flatten())).map(drop)
}

/// What an observer's scheduler is handed. It does nothing once the observer is cancelled.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct ScheduledCall {
    subscriber: Arc<Subscriber>,
    root: Py<PyAny>,
    change: Py<PyAny>,
}

#[pymethods]
impl ScheduledCall {
    fn __call__(&self, py: Python<'_>) -> PyResult<()> {
        let _nesting = Nesting::enter(py)?;
        let call = || invoke(&self.subscriber, self.root.bind(py), self.change.bind(py), true);
        record::untracked(py, || deliver::as_round(py, Current::get(py)?, call))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.root)?;
        visit.call(&self.change)
    }
}

impl Observer {
    /// `function` is what the callback will call, where that is known.
    pub fn new(subscriber: Arc<Subscriber>, callback: Callback, function: Option<&Any<'_>>) -> PyResult<Self> {
        let event_loop = match function {
            Some(function) if let Some(running) = context::running_loop(function.py())? => {
                functions::is_async(function)?.then(|| running.unbind())
            }
            _ => None,
        };
        Ok(Self { subscriber, callback, scheduler: None, event_loop, reported: FxHashMap::default() })
    }
}

pub fn subscribe(model: &ModelRef<'_>, trie: &Arc<PathTrie>, observer: Observer) -> PyResult<()> {
    let (py, root, subscriber) = (model.py(), model.obj(), observer.subscriber.clone());
    let current = Current::get(py)?;
    State::ensure(root)?.get().with(py, |state| state.observers.insert(subscriber.serial, observer));
    let mut computed = Notifications::new();
    let outcome = record::untracked(py, || {
        links::attach_root(&subscriber, trie, model, &mut computed)?;
        report::read_first_results(current, root, computed)
    });
    evaluate::forget_failures(py, current);
    outcome.inspect_err(|_| unsubscribe(&subscriber, root))
}

pub fn unsubscribe(subscriber: &Subscriber, root: &Any<'_>) {
    subscriber.cancel(root.py());
    State::of(root).map(|state| state.get().with(root.py(), |state| state.observers.swap_remove(&subscriber.serial)));
}

/// Subscribes the object's `@on_change` methods, in place of any earlier ones.
#[inline]
pub fn start_handlers(model: &ModelRef<'_>) -> PyResult<()> {
    stop_handlers(model);
    let py = model.py();
    model.schema().reactions.handlers.iter().try_for_each(|(name, trie)| {
        let method = class::lookup(&model.obj().get_type(), name.bind(py));
        let callback = Callback::Handler(name.clone_ref(py));
        subscribe(model, trie, Observer::new(Subscriber::new(model.obj(), None)?, callback, method.as_ref())?)
    })
}

#[inline]
pub fn stop_handlers(model: &ModelRef<'_>) {
    let Some(state) = model.state() else { return };
    let handlers: Vec<_> = state.get().with(model.py(), |state| {
        let handlers = state.observers.values().filter(|it| matches!(it.callback, Callback::Handler(_)));
        handlers.map(|it| it.subscriber.clone()).collect()
    });
    handlers.iter().for_each(|subscriber| unsubscribe(subscriber, model.obj()));
}
