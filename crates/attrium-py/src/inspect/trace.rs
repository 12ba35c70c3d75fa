//! `trace`: a bounded log of the reads, writes and deletes on an object or a class's instances.

use std::cell::Cell;
use std::collections::VecDeque;

use attrium_lookup::{Descriptor, Dunder, Host, Write};
use pyo3::exceptions::{PyRuntimeError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyIterator, PyList, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit, intern};
use smallvec::SmallVec;

use super::hooks::{self, Hook};
use super::host::{Live, Same};
use super::report::escape_controls;
use super::show;
use super::story::{Op, field_of};
use crate::errors::{brief, class_name};
use crate::ffi::proxy::Proxy;
use crate::ffi::reflect::{self, CallSite};
use crate::ffi::{GilCell, class, object};
use crate::missing::or_missing;
use crate::model::Delegate;

static ACTIVE: GilCell<Vec<Py<Trace>>> = GilCell::new(Vec::new());

thread_local! {
    /// What a callback or a log handler does is not traced.
    static IS_REPORTING: Cell<bool> = const { Cell::new(false) };
}

/// One read, write or delete.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Event {
    op: Op,
    class: Py<PyType>,
    #[pyo3(get)]
    name: Py<PyString>,
    value: Option<Py<PyAny>>,
    is_secret: bool,
    /// The exception that it raised, or `None`.
    #[pyo3(get)]
    error: Option<Py<PyAny>>,
    site: Option<CallSite>,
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

/// Record each read, write and delete on an object, or on each instance of a class, during a `with` block.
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
            crate::containers::collect(&names)?.into_iter().map(intern).collect::<PyResult<_>>()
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

/// Follows proxies and delegates to the field, without running any code.
fn is_secret<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> bool {
    const MAX_HOPS: usize = 1_000;
    let peek = |holder: &Bound<'py, PyAny>, step: &Bound<'py, PyString>| {
        let holder = Proxy::held_behind(holder);
        match class::lookup(&holder.get_type(), step) {
            Some(slot) if matches!(reflect::builtin_descriptor(&slot), Some(Descriptor::Slot { .. })) => {
                object::bind(slot, &holder).ok()
            }
            _ => reflect::quiet_get(&object::instance_dict(&holder).ok()??, step),
        }
    };
    let onward = |(layer, name): &(Bound<'py, PyAny>, Bound<'py, PyString>)| {
        if let Some(proxy) = Proxy::of(layer) {
            return Some((proxy.held_target()?, name.clone()));
        }
        let class = layer.get_type();
        let found = class::lookup(&class, name).or_else(|| {
            class::lookup(&class, intern!(obj.py(), "__getattr__"))?;
            let live = Live(obj.py());
            Some(attrium_lookup::find(&live, &Same(class.clone()), &live.spell(Dunder::GetAttr)).present()?.value)
        })?;
        found.cast_exact::<Delegate>().ok()?.get().destination(layer, name, peek)
    };
    let mut layers = std::iter::successors(Some((obj.clone(), name.clone())), onward).take(MAX_HOPS);
    layers.any(|(layer, name)| field_of(&layer, &name).is_some_and(|field| !field.get().options().repr))
}

/// A proxy has moved to another generated class, which needs the hooks too.
pub fn follow_proxy(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = obj.py();
    let traces: Vec<_> =
        ACTIVE.with(py, |all| all.iter().filter(|it| it.get().subject.is(obj)).map(|it| it.bind(py).clone()).collect());
    traces.iter().try_for_each(|trace| trace.get().install(py))
}

/// Tells each trace that covers the access.
#[inline]
pub fn report<'py>(
    obj: &Bound<'py, PyAny>,
    op: Op,
    name: &Bound<'py, PyString>,
    value: Option<&Bound<'py, PyAny>>,
    error: Option<&PyErr>,
) -> PyResult<()> {
    let py = obj.py();
    let traces: SmallVec<[_; 2]> = ACTIVE
        .with(py, |all| all.iter().filter(|it| it.get().covers(obj, name)).map(|it| it.bind(py).clone()).collect());
    if traces.is_empty() || IS_REPORTING.get() {
        return Ok(());
    }
    let is_secret = is_secret(obj, name);
    for trace in traces {
        trace.get().add(
            py,
            Event {
                op,
                class: obj.get_type().unbind(),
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

    fn stop(this: &Bound<'_, Self>) -> PyResult<()> {
        let py = this.py();
        ACTIVE.with(py, |all| all.iter().position(|trace| trace.is(this)).map(|at| all.remove(at)));
        this.get().hooks.take(py).iter().rev().try_for_each(|hook| Hook::remove(hook.bind(py)))
    }
}

#[pymethods]
impl Trace {
    fn __enter__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, Self>> {
        let py = this.py();
        if ACTIVE.with(py, |all| all.iter().any(|trace| trace.is(this))) {
            return Err(PyRuntimeError::new_err("this trace is running already: call trace() again to nest one"));
        }
        ACTIVE.with(py, |all| all.push(this.clone().unbind()));
        this.get().install(py).or_else(|error| Self::stop(this).and(Err(error))).map(|()| this.clone())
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

impl Event {
    fn copy(&self, py: Python<'_>) -> Self {
        let copy = |held: &Option<Py<PyAny>>| held.as_ref().map(|held| held.clone_ref(py));
        Self {
            class: self.class.clone_ref(py),
            name: self.name.clone_ref(py),
            value: copy(&self.value),
            error: copy(&self.error),
            site: self.site.as_ref().map(|site| site.copy(py)),
            ..*self
        }
    }
}

#[pymethods]
impl Event {
    /// "get", "set" or "delete".
    #[getter]
    fn op(&self) -> &'static str {
        self.op.word()
    }

    /// What was read or written. `MISSING` for a delete, a failed read, or a `repr=False` field.
    #[getter]
    fn value<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        or_missing(py, self.value.as_ref().map(|value| value.bind(py).clone()))
    }

    /// The file of the code that made the access.
    #[getter]
    fn filename(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let unknown = || Ok(intern!(py, "<unknown>").clone().into_any().unbind());
        self.site.as_ref().map_or_else(unknown, |site| site.code().getattr(py, intern!(py, "co_filename")))
    }

    /// Its line.
    #[getter]
    fn lineno(&self, py: Python<'_>) -> i32 {
        self.site.as_ref().map_or(0, |site| site.line(py))
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let shown = self.value.as_ref().map(|value| show::value(value.bind(py)));
        let shown =
            shown.or_else(|| (self.is_secret && self.op != Op::Write(Write::Delete)).then(|| show::HIDDEN.to_owned()));
        let arrow = if self.op == Op::Get { "->" } else { "=" };
        let value = shown.map_or_else(String::new, |shown| format!(" {arrow} {shown}"));
        let error =
            self.error.as_ref().map_or_else(String::new, |error| format!(" raised {}", class_name(error.bind(py))));
        let (class, name) = (class::name(self.class.bind(py)), self.name.bind(py).to_string_lossy());
        Ok(escape_controls(&format!(
            "{} {class}.{name}{value}{error}  [{}:{}]",
            self.op(),
            self.filename(py)?,
            self.lineno(py)
        )))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.class)?;
        visit.call(&self.name)?;
        visit.call(&self.value)?;
        visit.call(&self.error)
    }
}
