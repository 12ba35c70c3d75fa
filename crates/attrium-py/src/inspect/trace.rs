//! `trace`: a bounded log of the reads, writes and deletes on an object or a class's instances.

use std::cell::Cell;
use std::collections::VecDeque;

use pyo3::exceptions::{PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyIterator, PyList, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};
use smallvec::SmallVec;

use super::event::Event;
use super::hooks::{self, Hook};
use super::lookup::Op;
use crate::ffi::reflect::CallSite;
use crate::ffi::{GilCell, class, intern, object, proxy};
use crate::support::errors::brief;
use crate::support::iteration::collect;

static ACTIVE: GilCell<Vec<Py<Trace>>> = GilCell::new(Vec::new());

thread_local! {
    /// What a callback or a log handler does is not traced.
    static IS_REPORTING: Cell<bool> = const { Cell::new(false) };
}

/// The events so far, oldest first, as a sequence.
#[pyclass(frozen, immutable_type, sequence, module = "attrium._core")]
pub struct Trace {
    subject: Py<PyAny>,
    names: Option<Vec<Py<PyString>>>,
    callback: Option<Py<PyAny>>,
    logger: Option<Py<PyAny>>,
    limit: usize,
    log: GilCell<Log>,
    hooks: GilCell<Vec<Py<Hook>>>,
}

#[derive(Default)]
struct Log {
    events: VecDeque<Event>,
    dropped: usize,
}

/// Record each read, write and delete on an object, or on each instance of a class, from `start()` to `stop()` or in a `with` block.
///
/// Only the last `limit` events are kept. `callback` gets each as it happens, and `logger` logs it at DEBUG level.
///
/// >>> class Lamp:
/// ...     on = False
/// >>> lamp = Lamp()
/// >>> with trace(lamp) as log:
/// ...     lamp.on = not lamp.on
/// >>> [(event.op, event.name, event.value) for event in log]
/// [('get', 'on', False), ('set', 'on', True)]
#[pyfunction(signature = (obj, /, names = None, *, callback = None, logger = None, limit = 10_000))]
pub fn trace<'py>(
    obj: Bound<'py, PyAny>,
    names: Option<Bound<'py, PyAny>>,
    callback: Option<Bound<'py, PyAny>>,
    logger: Option<Bound<'py, PyAny>>,
    limit: isize,
) -> PyResult<Trace> {
    let class = traced_class(&obj);
    if class::is_immutable(&class) {
        let name = class::name(&class);
        return Err(PyTypeError::new_err(format!(
            "{name} is built in, so it cannot be traced: trace a Proxy of the object, and use that"
        )));
    }
    if let Some(wrong) = callback.as_ref().filter(|callback| !callback.is_callable()) {
        return Err(PyTypeError::new_err(format!("callback must be callable, got {}", brief(wrong))));
    }
    let intern = |name: Bound<'py, PyAny>| Ok(object::interned(name.cast()?)?.unbind());
    let names = names.map(|names| {
        if names.is_instance_of::<PyString>() {
            Ok(vec![intern(names)?])
        } else {
            collect(&names)?.into_iter().map(intern).collect::<PyResult<_>>()
        }
    });
    Ok(Trace {
        names: names.transpose()?,
        callback: callback.map(Bound::unbind),
        logger: logger.map(|logger| logger.getattr("debug").map(Bound::unbind)).transpose()?,
        limit: usize::try_from(limit).map_err(|_| PyValueError::new_err(format!("limit must be >= 0, got {limit}")))?,
        subject: obj.unbind(),
        log: GilCell::default(),
        hooks: GilCell::default(),
    })
}

fn traced_class<'py>(subject: &Bound<'py, PyAny>) -> Bound<'py, PyType> {
    subject.cast::<PyType>().map_or_else(|_| subject.get_type(), Clone::clone)
}

/// A proxy has moved to another generated class, which needs the hooks too.
pub fn follow_proxy(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = obj.py();
    let traces: Vec<_> =
        ACTIVE.with(py, |all| all.iter().filter(|it| it.get().subject.is(obj)).map(|it| it.bind(py).clone()).collect());
    traces.iter().try_for_each(|trace| trace.get().install(py))
}

pub fn report_special<'py>(
    obj: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    outcome: &PyResult<Bound<'py, PyAny>>,
) -> PyResult<()> {
    // An override has called `super()`, and its own hook reports the whole.
    if hooks::is_hooked(obj, name) {
        return Ok(());
    }
    report(obj, Op::Special, name, outcome.as_ref().ok(), outcome.as_ref().err(), || false)
}

/// Tells each trace that covers the access.
#[inline]
pub fn report<'py>(
    obj: &Bound<'py, PyAny>,
    op: Op,
    name: &Bound<'py, PyString>,
    value: Option<&Bound<'py, PyAny>>,
    error: Option<&PyErr>,
    is_secret: impl FnOnce() -> bool,
) -> PyResult<()> {
    let py = obj.py();
    let traces: SmallVec<[_; 2]> = ACTIVE
        .with(py, |all| all.iter().filter(|it| it.get().covers(obj, name)).map(|it| it.bind(py).clone()).collect());
    if traces.is_empty() || IS_REPORTING.get() {
        return Ok(());
    }
    let is_secret = is_secret();
    for trace in traces {
        trace.get().add(
            py,
            Event {
                op,
                obj: obj.clone().unbind(),
                name: name.clone().unbind(),
                value: value.filter(|_| !is_secret).map(|value| value.clone().unbind()),
                is_secret,
                error: error.map(|error| error.value(py).clone().into_any().unbind()),
                site: CallSite::current(py),
            },
        )?;
    }
    Ok(())
}

impl Trace {
    #[inline]
    fn covers<'py>(&self, obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> bool {
        let py = obj.py();
        self.subject
            .bind(py)
            .cast::<PyType>()
            .map_or(obj.is(&self.subject), |class| class::derives_from(&obj.get_type(), class))
            && self.names.as_ref().is_none_or(|names| names.iter().any(|own| object::str_equal(own.bind(py), name)))
    }

    #[inline]
    fn add(&self, py: Python<'_>, event: Event) -> PyResult<()> {
        let copy = (self.callback.is_some() || self.logger.is_some()).then(|| event.copy(py));
        // The oldest is released outside the cell, since that can run code.
        self.log.with(py, |log| {
            log.events.push_back(event);
            let is_over = log.events.len() > self.limit;
            log.dropped += usize::from(is_over);
            if is_over { log.events.pop_front() } else { None }
        });
        let Some(event) = copy else { return Ok(()) };
        let event = Bound::new(py, event)?;
        IS_REPORTING.set(true);
        let logged = self.logger.as_ref().map(|debug| debug.call1(py, (intern!(py, "%s"), &event))).transpose();
        let called = self.callback.as_ref().map(|callback| callback.call1(py, (&event,))).transpose();
        IS_REPORTING.set(false);
        logged.and(called).map(drop)
    }

    fn events<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        PyList::new(py, self.log.with(py, |log| log.events.iter().map(|event| event.copy(py)).collect::<Vec<_>>()))
    }

    /// The class, and each subclass whose own hooks would come before ours.
    fn install(&self, py: Python<'_>) -> PyResult<()> {
        let subject = self.subject.bind(py);
        let (mut waiting, mut seen) = (vec![traced_class(subject)], rustc_hash::FxHashSet::default());
        while let Some(class) = waiting.pop() {
            if class::is_immutable(&class) || !seen.insert(object::address(&class)) {
                continue;
            }
            let mut installed = Vec::new();
            let outcome = hooks::install(&class, &mut installed);
            self.hooks.with(py, |all| all.append(&mut installed));
            outcome?;
            if subject.is_instance_of::<PyType>() {
                waiting.extend(class::subclasses(&class)?);
            }
        }
        Ok(())
    }

    /// One for each trace that covers a proxy.
    fn proxy_count(&self, py: Python<'_>) -> i32 {
        class::derives_from(&traced_class(self.subject.bind(py)), &proxy::base(py)).into()
    }
}

#[pymethods]
impl Trace {
    /// Begin to record, until `stop()`. Returns the trace.
    fn start<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, Self>> {
        let py = this.py();
        if ACTIVE.with(py, |all| all.iter().any(|trace| trace.is(this))) {
            return Err(PyRuntimeError::new_err("this trace is running already: call trace() again to nest one"));
        }
        ACTIVE.with(py, |all| all.push(this.clone().unbind()));
        proxy::count_trace(this.get().proxy_count(py));
        this.get().install(py).or_else(|error| Self::stop(this).and(Err(error))).map(|()| this.clone())
    }

    /// Stop recording, and restore the class. The events stay.
    fn stop(this: &Bound<'_, Self>) -> PyResult<()> {
        let py = this.py();
        if ACTIVE.with(py, |all| all.iter().position(|trace| trace.is(this)).map(|at| all.remove(at))).is_some() {
            proxy::count_trace(-this.get().proxy_count(py));
        }
        this.get().hooks.take(py).iter().rev().try_for_each(|hook| Hook::remove(hook.bind(py)))?;
        class::renew_version_allowance(&traced_class(this.get().subject.bind(py)))
    }

    fn __enter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, Self>> {
        Self::start(this)
    }

    #[pyo3(signature = (*_details))]
    fn __exit__(this: &Bound<'_, Self>, _details: &Bound<'_, PyTuple>) -> PyResult<()> {
        Self::stop(this)
    }

    /// How many of the oldest events have been dropped to stay within the limit.
    #[getter]
    fn dropped(&self, py: Python<'_>) -> usize {
        self.log.with(py, |log| log.dropped)
    }

    fn __len__(&self, py: Python<'_>) -> usize {
        self.log.with(py, |log| log.events.len())
    }

    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = index.py();
        let at = object::small_int(index).and_then(|at| usize::try_from(at).ok());
        match at.and_then(|at| self.log.with(py, |log| Some(log.events.get(at)?.copy(py)))) {
            Some(event) => Ok(Bound::new(py, event)?.into_any()),
            None => self.events(py)?.as_any().get_item(index),
        }
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.events(py)?.try_iter()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let lines: Vec<_> = self.events(py)?.iter().map(|event| event.to_string()).collect();
        Ok(if lines.is_empty() { "<no events>".to_owned() } else { lines.join("\n") })
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.subject)?;
        visit.call(&self.callback)?;
        visit.call(&self.logger)?;
        self.log.traverse(visit, |log| log.events.iter().try_for_each(|event| event.__traverse__(visit)))
    }

    fn __clear__(this: &Bound<'_, Self>) {
        this.get().log.take(this.py());
    }
}
