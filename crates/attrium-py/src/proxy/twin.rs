//! A proxy's stand-in round what its target turns into when it is read from a class.
//!
//! A `classmethod` cannot be called, and a `staticmethod` does not look like its function. So a decorator of one is met as
//! a twin: a proxy of the same class, round the function, with the same own values.

use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};

use super::classes::declared_class;
use super::{native, target};
use crate::ffi::proxy::Proxy;

/// The source of a twin, and of an original that keeps its twin. Assigning `__wrapped__` drops it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct Pair {
    original: Py<PyAny>,
    kept: Option<Py<PyAny>>,
}

#[pymethods]
impl Pair {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.original)?;
        visit.call(&self.kept)
    }
}

fn pair_of<'py>(this: &Proxy<'py>) -> Option<Bound<'py, Pair>> {
    this.source()?.cast_into_exact().ok()
}

/// The proxy whose slots count: a twin's original, or else the proxy itself.
pub fn slot_holder<'py>(this: &Proxy<'py>) -> Bound<'py, PyAny> {
    pair_of(this).map_or_else(|| this.object().clone(), |pair| pair.get().original.bind(pair.py()).clone())
}

/// A new twin, for something that holds an instance and so must not be kept.
pub fn passing<'py>(this: &Proxy<'py>, bound: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let made = target::restore_proxy(&declared_class(&this.object().get_type()), bound)?;
    let twin = native::require(&made)?;
    twin.share_values(this)?;
    let pair = Bound::new(bound.py(), Pair { original: slot_holder(this).unbind(), kept: None })?;
    twin.aim(Some(bound.clone()), Some(pair.into_any()));
    Ok(made)
}

/// The same twin each time, as `pickle` and `WeakMethod` expect of a function.
pub fn lasting<'py>(this: &Proxy<'py>, function: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let py = function.py();
    let fits =
        |twin: &Bound<'py, PyAny>| Proxy::of(twin).and_then(Proxy::held_target).is_some_and(|it| it.is(function));
    if let Some(twin) = pair_of(this).and_then(|pair| Some(pair.get().kept.as_ref()?.bind(py).clone())).filter(fits) {
        return Ok(twin);
    }
    let twin = passing(this, function)?;
    let pair = Bound::new(py, Pair { original: slot_holder(this).unbind(), kept: Some(twin.clone().unbind()) })?;
    // Without a target, the source is a factory.
    if let Some(target) = this.held_target() {
        this.aim(Some(target), Some(pair.into_any()));
    }
    Ok(twin)
}
