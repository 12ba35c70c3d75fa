//! Cached results of methods.

use std::cell::Cell;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::descriptor::Getter;
use crate::ffi::model::Instance;
use crate::ffi::{Nesting, class, object};
use crate::graph::{Event, Invalidation, Notifications, PathCursor, Subscriber, deliver, fill_cache, links};
use crate::schema::{Computed, PathTrie, require_plain_function};
use crate::state::{Cache, ModelRef, Resource, State, ThreadToken, wait};
use crate::support::clock::tick;
use crate::support::errors::{DefinitionError, ReadOnlyError, ReentryError, dotted};
use crate::support::imports::{COMPUTED, PARTIAL};

thread_local! {
    static STORE_READS: Cell<u64> = const { Cell::new(0) };
}

/// Someone else may change what a store holds, so a result that read one is not kept.
pub fn note_store_read() {
    STORE_READS.set(STORE_READS.get().wrapping_add(1));
}

/// Cache a method's result until something that it depends on changes.
///
/// >>> class Square(Model):
/// ...     side: float
/// ...     @computed
/// ...     def area(self) -> float:
/// ...         return self.side ** 2
/// >>> Square(3).area
/// 9.0
#[pyfunction(signature = (method = None, /, *, depends_on = None))]
pub fn computed<'py>(
    py: Python<'py>,
    method: Option<Bound<'py, PyAny>>,
    depends_on: Option<Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let depends_on = match depends_on {
        Some(one) if one.is_instance_of::<PyString>() => Some(PyTuple::new(py, [one])?),
        Some(several) => Some(py.get_type::<PyTuple>().call1((several,))?.cast_into()?),
        None => None,
    };
    let Some(method) = method else {
        let keywords = PyDict::new(py);
        keywords.set_item("depends_on", depends_on)?;
        return PARTIAL.get(py)?.call((COMPUTED.get(py)?,), Some(&keywords));
    };
    Ok(Bound::new(py, Computed::new(method, depends_on, None)?)?.into_any())
}

impl Computed {
    /// Gives the object a cache for this value. Returns its watch if that has yet to be attached.
    pub fn arm(&self, obj: &Bound<'_, PyAny>, state: &Bound<'_, State>) -> PyResult<Option<Arc<Subscriber>>> {
        let py = obj.py();
        let name = self.name(py)?;
        let needs_watch =
            !self.route.steps.is_empty() && state.get().with(py, |state| state.cache(self.serial).is_none());
        let watch = needs_watch.then(|| Subscriber::new(obj, &self.route, Some(name.clone().unbind()))).transpose()?;
        Ok(state.get().with(py, |state| {
            if state.cache(self.serial).is_none() {
                let (computed, name) = (self.serial, name.clone().unbind());
                state.caches.push(Cache {
                    computed,
                    name,
                    value: None,
                    filled_at: 0,
                    stale_at: 0,
                    watch,
                    is_armed: false,
                    computing: None,
                });
            }
            let cache = state.cache(self.serial).filter(|cache| !cache.is_armed)?;
            cache.is_armed = true;
            cache.watch.clone()
        }))
    }

    /// Runs the method as the one thread that does so for this object.
    fn compute<'py>(&self, obj: &Bound<'py, PyAny>, state: &Bound<'py, State>) -> PyResult<Bound<'py, PyAny>> {
        let py = obj.py();
        let _nesting = Nesting::enter(py)?;
        let (started, reads) = (tick(), STORE_READS.get());
        state
            .get()
            .with(py, |state| state.cache(self.serial).map(|cache| cache.computing = Some(ThreadToken::current())));
        let result = self.method.bind(py).call1((obj,));
        let is_fresh = state.get().with(py, |state| {
            state.cache(self.serial).is_some_and(|cache| {
                cache.computing = None;
                cache.stale_at < started
            })
        });
        let value = result?;
        if is_fresh && (reads == STORE_READS.get() || self.route.steps.is_empty()) {
            deliver::read_first_results(py, fill_cache(state, self.serial, &value, tick()))?;
        }
        Ok(value)
    }
}

impl Getter for Computed {
    #[inline]
    fn fast_get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        match Instance::of(obj) {
            Some(model) => model.borrow_state::<State>()?.get().cached(obj.py(), this.get().serial),
            None => State::of(obj)?.get().cached(obj.py(), this.get().serial),
        }
    }

    fn get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let (py, this) = (obj.py(), this.get());
        let name = this.name(py)?;
        if !this.route.steps.is_empty() && ModelRef::of(obj)?.is_none() {
            return Err(DefinitionError::new_err(format!(
                "{} cannot see changes: put @managed on the class, or write @computed(depends_on=()) to compute it once",
                dotted(obj, name)
            )));
        }
        let (state, resource) = (State::ensure(obj)?, Resource::Computing(this.serial));
        loop {
            if let Some(watch) = this.arm(obj, &state)? {
                links::attach(&PathCursor::first(&watch), [obj], &mut Notifications::new());
            }
            if let Some(value) = state.get().cached(py, this.serial) {
                return Ok(value);
            }
            match resource.holder(&state).filter(ThreadToken::is_alive) {
                None => return this.compute(obj, &state),
                Some(holder) if holder.is_current() => {
                    return Err(ReentryError::new_err(format!("{} depends on itself", dotted(obj, name))));
                }
                Some(_) => wait::wait_for(&state, resource, || format!("reading {}", dotted(obj, name)))?,
            }
        }
    }
}

#[pymethods]
impl Computed {
    #[new]
    fn new(
        method: Bound<'_, PyAny>,
        depends_on: Option<Bound<'_, PyTuple>>,
        name: Option<&Bound<'_, PyString>>,
    ) -> PyResult<Self> {
        require_plain_function("@computed", &method)?;
        let route = depends_on
            .as_ref()
            .map_or_else(|| Ok(PathTrie::every_field()), |paths| PathTrie::parse(paths.py(), paths.as_slice()))?;
        let name = name.map(object::interned).transpose()?.map(|name| name.unbind().into()).unwrap_or_default();
        Ok(Self { serial: tick(), method: method.unbind(), depends_on: depends_on.map(Bound::unbind), route, name })
    }

    fn __set_name__(
        this: &Bound<'_, Self>,
        owner: &Bound<'_, pyo3::types::PyType>,
        name: &Bound<'_, PyString>,
    ) -> PyResult<()> {
        let py = this.py();
        let name = object::interned(name)?;
        if this.get().name.get_or_init(|| name.clone().unbind()).is(&name) {
            return Ok(());
        }
        // Watchers go by name, so a second name gets a cache of its own.
        let depends_on = this.get().depends_on.as_ref().map(|paths| paths.bind(py).clone());
        let copy = Self::new(this.get().method.bind(py).clone(), depends_on, Some(&name))?;
        class::force_attribute(owner, &name, Some(Bound::new(py, copy)?.as_any()))
    }

    fn __get__<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        _class: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if obj.is_none() { Ok(this.clone().into_any()) } else { Self::get(this, obj) }
    }

    fn __set__(&self, obj: &Bound<'_, PyAny>, _value: &Bound<'_, PyAny>) -> PyResult<()> {
        Err(ReadOnlyError::new_err(format!(
            "{} is computed, so it cannot be assigned",
            dotted(obj, self.name(obj.py())?)
        )))
    }

    fn __delete__(&self, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        deliver::dispatch(obj.py(), Invalidation::of_dropping(obj, self.name(obj.py())?).settle(obj.py()))
    }

    #[getter(_docstring)]
    fn docstring<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.method.bind(py).getattr_opt("__doc__")
    }

    #[getter(__isabstractmethod__)]
    fn is_abstract(&self, py: Python<'_>) -> PyResult<bool> {
        self.method.bind(py).getattr_opt("__isabstractmethod__")?.map_or(Ok(false), |flag| flag.is_truthy())
    }

    fn __repr__(&self) -> String {
        self.name.get().map_or_else(|| "<computed>".to_owned(), |name| format!("<computed {name}>"))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let own = this.get();
        (this.get_type(), (&own.method, &own.depends_on, own.name.get())).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.method)?;
        visit.call(&self.depends_on)
    }
}

pub fn forget_caches(obj: &Bound<'_, PyAny>) -> PyResult<()> {
    let py = obj.py();
    let Some(state) = State::of(obj) else { return Ok(()) };
    let names: Vec<_> =
        state.get().with(py, |state| state.caches.iter().map(|cache| cache.name.bind(py).clone()).collect());
    deliver::dispatch(py, names.iter().flat_map(|name| Invalidation::of_dropping(obj, name).settle(py)).collect())
}

/// The referent of a weak field has died. The collector can get here at any moment, so no observer runs.
pub fn expire(holder: &Bound<'_, PyAny>, name: &Bound<'_, PyString>) {
    if let Some(state) = State::of(holder) {
        Invalidation::of_write(Event { obj: holder, name, removed: &[], added: &[] }, &state, None).settle(holder.py());
    }
}
