//! The bookkeeping of one object, allocated when something first needs it.

use std::sync::Arc;

use indexmap::IndexMap;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit, intern};
use rustc_hash::FxBuildHasher;

use super::busy::Busy;
use super::wait::ThreadToken;
use crate::ffi::model::{Instance, Phase};
use crate::ffi::{GilCell, object};
use crate::graph::{Link, LinkKey, Observer, Subscriber};
use crate::support::dicts::dict_of;
use crate::transaction::TransactionState;

#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct State {
    /// The address of its managed object, or zero for a model. A copied `__dict__` brings along a state that is not its own.
    owner: usize,
    inner: GilCell<Inner>,
}

#[derive(Default)]
pub struct Inner {
    /// For a managed object. A model keeps its phase in its header.
    pub phase: Phase,
    pub caches: Vec<Cache>,
    /// Who watches this object.
    pub links: IndexMap<LinkKey, Link, FxBuildHasher>,
    /// The number of links at which those of dead watchers are next swept out.
    pub sweep_at: usize,
    /// The observers whose paths start here, by the serial number of their watch.
    pub observers: IndexMap<u64, Observer, FxBuildHasher>,
    pub hold: Option<Box<TransactionState>>,
    /// Values of stored fields that a batch or a constructor has yet to send.
    unsent: Vec<(Py<PyString>, Py<PyAny>)>,
    own_store: Option<Py<PyAny>>,
    /// Present while a managed object is not idle.
    busy: Option<Busy>,
}

/// What an object remembers of one computed value.
pub struct Cache {
    /// The serial number of the computed value, since an override shares its name.
    pub computed: u64,
    pub name: Py<PyString>,
    pub value: Option<Py<PyAny>>,
    pub filled_at: u64,
    /// When something that it depends on last changed.
    pub stale_at: u64,
    pub watch: Option<Arc<Subscriber>>,
    pub is_armed: bool,
    pub computing: Option<ThreadToken>,
}

impl Inner {
    #[inline]
    fn is_idle(&self) -> bool {
        self.links.is_empty() && self.hold.is_none()
    }

    pub fn cache(&mut self, computed: u64) -> Option<&mut Cache> {
        self.caches.iter_mut().find(|cache| cache.computed == computed)
    }
}

impl State {
    pub fn dict_key(py: Python<'_>) -> &Bound<'_, PyString> {
        intern!(py, "__attrium__")
    }

    #[inline]
    pub fn in_dict<'py>(obj: &Bound<'py, PyAny>, dict: &Bound<'py, PyDict>) -> Option<Bound<'py, Self>> {
        let state = dict.get_item(Self::dict_key(obj.py())).ok()??.cast_into_exact::<Self>().ok()?;
        (state.get().owner == object::address(obj)).then_some(state)
    }

    #[inline]
    pub fn of<'py>(obj: &Bound<'py, PyAny>) -> Option<Bound<'py, Self>> {
        match Instance::of(obj) {
            Some(instance) => instance.state(),
            None => Self::in_dict(obj, &object::instance_dict(obj).ok()??),
        }
    }

    pub fn ensure<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Self>> {
        if let Some(state) = Self::of(obj) {
            return Ok(state);
        }
        let owner = if Instance::of(obj).is_some() { 0 } else { object::address(obj) };
        let made = Bound::new(obj.py(), Self { owner, inner: GilCell::default() })?;
        // Allocating can run the collector, and with it code that got here first.
        if let Some(state) = Self::of(obj) {
            return Ok(state);
        }
        match Instance::of(obj) {
            Some(instance) => instance.offer_state(made.clone()),
            None => dict_of(obj)?.set_item(Self::dict_key(obj.py()), &made)?,
        }
        Ok(made)
    }

    /// See [`GilCell`] for what `action` must not do.
    #[inline]
    pub fn with<R>(&self, py: Python<'_>, action: impl FnOnce(&mut Inner) -> R) -> R {
        self.inner.with(py, |inner| {
            let result = action(inner);
            if self.owner != 0 && inner.is_idle() == inner.busy.is_some() {
                inner.busy = inner.busy.is_none().then(|| Busy::new(self.owner));
            }
            result
        })
    }

    /// Whether a managed object is idle or has no state, where that can be told without finding the state.
    #[inline]
    pub fn is_surely_idle(managed: &Bound<'_, PyAny>) -> bool {
        !Busy::is_possible(object::address(managed))
    }

    /// As [`Self::with`], under the validators of a fast path.
    #[inline]
    pub fn peek<R>(&self, py: Python<'_>, look: impl FnOnce(&Inner) -> Option<R>) -> Option<R> {
        self.inner.peek(py, look)
    }

    /// Whether no batch, cache or observer could care about a write.
    #[inline]
    pub fn is_idle(&self, py: Python<'_>) -> bool {
        self.inner.peek(py, |inner| inner.is_idle().then_some(())).is_some()
    }

    #[inline]
    pub fn cached<'py>(&self, py: Python<'py>, computed: u64) -> Option<Bound<'py, PyAny>> {
        self.inner.peek(py, |inner| {
            Some(inner.caches.iter().find(|cache| cache.computed == computed)?.value.as_ref()?.bind(py).clone())
        })
    }

    pub fn unsent<'py>(&self, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
        let py = name.py();
        self.with(py, |inner| {
            inner.unsent.iter().find(|(own, _)| own.is(name)).map(|(_, value)| value.bind(py).clone())
        })
    }

    pub fn swap_unsent<'py>(
        &self,
        name: &Bound<'py, PyString>,
        value: Option<Bound<'py, PyAny>>,
    ) -> Option<Bound<'py, PyAny>> {
        let old = self.with(name.py(), |inner| {
            let old = inner.unsent.iter().position(|(own, _)| own.is(name)).map(|at| inner.unsent.remove(at).1);
            inner.unsent.extend(value.map(|value| (name.clone().unbind(), value.unbind())));
            old
        });
        old.map(|old| old.into_bound(name.py()))
    }

    pub fn take_unsent(&self, py: Python<'_>) -> Vec<(Py<PyString>, Py<PyAny>)> {
        self.with(py, |inner| std::mem::take(&mut inner.unsent))
    }

    pub fn own_store<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        self.with(py, |inner| inner.own_store.as_ref().map(|store| store.bind(py).clone()))
    }

    pub fn set_own_store(&self, store: &Bound<'_, PyAny>) {
        self.with(store.py(), |inner| inner.own_store.replace(store.clone().unbind()));
    }
}

#[pymethods]
impl State {
    /// Travels as `None`, for classes that pickle their whole `__dict__`.
    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.py().None().bind(this.py()).get_type(), ()).into_pyobject(this.py())
    }

    /// A hold is left out: its open batch keeps the object alive anyway.
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.inner.traverse(visit, |inner| {
            inner.caches.iter().try_for_each(|cache| visit.call(&cache.value))?;
            inner.links.values().flat_map(|link| &link.reported).try_for_each(|(_, value)| visit.call(value))?;
            inner.observers.values().try_for_each(|observer| observer.traverse(visit))?;
            inner.unsent.iter().try_for_each(|(_, value)| visit.call(value))?;
            visit.call(&inner.own_store)
        })
    }

    fn __clear__(this: &Bound<'_, Self>) {
        this.get().inner.take(this.py());
    }
}

impl Instance<'_> {
    /// Built, in no batch, and with nothing cached or observed that a write could concern.
    #[inline]
    pub fn is_unwatched(&self) -> bool {
        self.is_bare() || self.has_idle_state()
    }

    #[inline(never)]
    fn has_idle_state(&self) -> bool {
        self.phase() == Phase::Built && self.state::<State>().is_some_and(|state| state.get().is_idle(state.py()))
    }
}
