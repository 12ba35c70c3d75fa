//! What a proxy points at: setting it, asking a factory for it, and getting past the proxy.

use pyo3::exceptions::{PyException, PyRecursionError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyType, PyWeakrefReference};
use pyo3::{PyTraverseError, PyVisit};

use super::abilities::Abilities;
use super::classes::{self, declared_class};
use super::native::{self, Stock};
use crate::ffi::proxy::{self, Proxy};
use crate::ffi::{GilCell, Nesting, object};
use crate::support::dicts::dict_of;
use crate::support::errors::{NoTarget, brief, class_name};
use crate::support::imports::ONCE;

type Listener = fn(&Bound<'_, PyAny>) -> PyResult<()>;

/// Told when a proxy's real class changes, which `trace` has to know.
pub static ON_NEW_CLASS: std::sync::OnceLock<Listener> = std::sync::OnceLock::new();

/// Where a lazy proxy gets its target.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
#[expect(clippy::struct_field_names, reason = "Python reads the fields by these names")]
pub struct Factory {
    #[pyo3(get)]
    pub factory: Py<PyAny>,
    #[pyo3(get)]
    pub declared: Option<Py<PyType>>,
    /// Calls the factory on one thread only. `None` where the answer is not kept.
    #[pyo3(get)]
    once: Option<Py<PyAny>>,
    /// The proxies round this one, innermost first. They offer every ability too, until there is a target.
    outer: GilCell<Vec<Py<PyWeakrefReference>>>,
}

#[pymethods]
impl Factory {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.factory)?;
        visit.call(&self.declared)?;
        visit.call(&self.once)
    }
}

pub fn factory_of<'py>(this: &Proxy<'py>) -> Option<Bound<'py, Factory>> {
    this.source()?.cast_into().ok()
}

#[inline]
pub fn of<'py>(this: &Proxy<'py>) -> PyResult<Bound<'py, PyAny>> {
    this.held_target().map_or_else(|| ask_source(this), Ok)
}

fn ask_source<'py>(this: &Proxy<'py>) -> PyResult<Bound<'py, PyAny>> {
    let py = this.object().py();
    let Some(source) = factory_of(this) else {
        let class = class_name(this.object());
        return Err(NoTarget::new_err(format!("this {class} has no target: Proxy.__init__ has not been called")));
    };
    let _nesting = Nesting::enter(py)?;
    let Some(once) = &source.get().once else { return source.get().factory.bind(py).call0() };
    let target = once.bind(py).call0()?;
    if let Some(assigned_meanwhile) = this.held_target() {
        return Ok(assigned_meanwhile);
    }
    // As a class attribute it must not turn into a descriptor on first use.
    let abilities = Abilities::of(&target.get_type());
    let abilities = if source.get().declared.is_some() { abilities } else { abilities.without_descriptor_methods() };
    become_instance_of(this, &classes::with_abilities(&declared_class(&this.object().get_type()), abilities)?)?;
    this.aim(Some(target.clone()), None);
    // The factory may have made another lazy proxy, whose abilities will change in turn.
    await_target(this, &target)?;
    for outer in source.get().outer.take(py).iter().filter_map(|outer| object::referent(outer.bind(py))) {
        let outer = native::require(&outer)?;
        outer.held_target().map_or(Ok(()), |inner| set(outer, &inner))?;
    }
    Ok(target)
}

/// The object, and each target behind it that is there without asking.
pub fn layers<'py>(obj: &Bound<'py, PyAny>) -> impl Iterator<Item = Bound<'py, PyAny>> + use<'py> {
    const MAX_HOPS: usize = 1_000;
    std::iter::successors(Some(obj.clone()), |layer| Proxy::of(layer)?.held_target()).take(MAX_HOPS)
}

/// If a lazy proxy lies behind `target`, lets it bring this one's abilities up to date.
fn await_target<'py>(this: &Proxy<'py>, target: &Bound<'py, PyAny>) -> PyResult<()> {
    // Past this depth a chain keeps its abilities, so that building a long one stays linear.
    const DEEPEST: usize = 16;
    let py = target.py();
    let innermost = Proxy::of(target).and_then(|_| layers(target).take(DEEPEST).last());
    if let Some(source) = innermost.and_then(|it| factory_of(Proxy::of(&it)?)).filter(|it| it.get().once.is_some()) {
        let weak = PyWeakrefReference::new(this.object())?.unbind();
        let mut outer = source.get().outer.take(py);
        if outer.len().is_power_of_two() {
            outer.retain(|it| object::referent(it.bind(py)).is_some());
        }
        outer.push(weak);
        source.get().outer.replace(py, outer);
    }
    Ok(())
}

/// Whether the error says only that a proxy with `cache=False` has no target just now.
pub fn is_unbound(this: &Proxy<'_>, error: &PyErr) -> bool {
    let py = this.object().py();
    let innermost = Proxy::held_behind(this.object());
    Proxy::of(&innermost).and_then(factory_of).is_some_and(|source| source.get().once.is_none())
        && error.is_instance_of::<PyException>(py)
        && !error.is_instance_of::<PyRecursionError>(py)
}

/// Say whether a lazy proxy has its target, without calling the factory. One with `cache=False` never has.
///
/// >>> words = lazy_proxy(list)
/// >>> is_resolved(words), len(words), is_resolved(words)
/// (False, 0, True)
#[pyfunction(signature = (obj, /))]
pub fn is_resolved(obj: &Bound<'_, PyAny>) -> bool {
    Proxy::of(&Proxy::held_behind(obj)).is_none()
}

fn become_instance_of(this: &Proxy<'_>, class: &Bound<'_, PyType>) -> PyResult<()> {
    if this.object().get_type().is(class) {
        return Ok(());
    }
    proxy::change_class(this.object(), class)?;
    ON_NEW_CLASS.get().map_or(Ok(()), |listener| listener(this.object()))
}

/// Points the proxy at `target` and gives it the abilities to match, without running any `__setattr__`.
pub fn set<'py>(this: &Proxy<'py>, target: &Bound<'py, PyAny>) -> PyResult<()> {
    become_instance_of(this, &classes::fitting(&declared_class(&this.object().get_type()), &target.get_type())?)?;
    this.aim(Some(target.clone()), None);
    await_target(this, target)
}

/// A proxy made without any `__new__` or `__init__` of the user's. Pickles name this function.
#[pyfunction(signature = (cls, target, /))]
pub fn restore_proxy<'py>(cls: &Bound<'py, PyType>, target: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let this = native::allocate(cls, &target.get_type())?;
    this.aim(Some(target.clone()), None);
    await_target(&this, target).map(|()| this.into_object())
}

/// Return a `Proxy` that type checkers see as its target. A plain proxy is returned as it is.
///
/// >>> proxy([1, 2]) + [3]
/// [1, 2, 3]
#[pyfunction(name = "proxy", signature = (target, /))]
pub fn plain_proxy<'py>(target: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let base = proxy::base(target.py());
    if declared_class(&target.get_type()).is(&base) { Ok(target.clone()) } else { base.call1((target,)) }
}

/// Return a proxy whose target is `factory()`, called at first use, or at each use with `cache=False`.
///
/// With `type`, the proxy has that class's abilities, and `isinstance` does not call the factory.
///
/// >>> words = lazy_proxy(lambda: print("loading") or ["pear"], list)
/// >>> isinstance(words, list)
/// True
/// >>> len(words)
/// loading
/// 1
#[pyfunction(signature = (factory, /, r#type = None, cache = true))]
pub fn lazy_proxy<'py>(
    factory: Bound<'py, PyAny>,
    r#type: Option<Bound<'py, PyAny>>,
    cache: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let py = factory.py();
    if !factory.is_callable() {
        return Err(PyTypeError::new_err(format!("lazy_proxy() needs a function, got {}", brief(&factory))));
    }
    let class_of = |given: Bound<'py, PyAny>| {
        let origin = given.getattr_opt("__origin__")?.filter(|_| !given.is_instance_of::<PyType>());
        let wrong = || PyTypeError::new_err(format!("type must be a class, got {}", brief(&given)));
        origin.unwrap_or_else(|| given.clone()).cast_into::<PyType>().map_err(|_| wrong())
    };
    let declared = r#type.map(class_of).transpose()?;
    let lazy = Stock::Lazy.class(py)?;
    let class = match &declared {
        Some(declared) => classes::fitting(&lazy, declared)?,
        None => classes::with_abilities(&lazy, Abilities::all())?,
    };
    let once = cache.then(|| ONCE.get(py)?.call1((&factory,)).map(Bound::unbind)).transpose()?;
    let source = Bound::new(
        py,
        Factory { factory: factory.unbind(), declared: declared.map(Bound::unbind), once, outer: GilCell::default() },
    )?;
    let this = Proxy::allocate(&class)?;
    this.aim(None, Some(source.into_any()));
    Ok(this.into_object())
}

/// Return the object behind any number of proxies. Anything else is returned as it is.
///
/// >>> items = []
/// >>> unwrap(readonly(Proxy(items))) is items
/// True
#[pyfunction(signature = (obj, /))]
pub fn unwrap<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    const MAX_FACTORY_CALLS: u32 = 1_000;
    let (mut current, mut marker) = (obj.clone(), obj.clone());
    let (mut steps, mut factory_calls) = (0_u64, 0);
    while let Some(this) = Proxy::of(&current) {
        factory_calls += u32::from(this.held_target().is_none());
        current = of(this)?;
        if current.is(&marker) || factory_calls > MAX_FACTORY_CALLS {
            return Err(PyRecursionError::new_err("the proxy leads back to itself"));
        }
        // The marker moves ever more rarely, so a cycle of any length comes back to it.
        steps += 1;
        if steps.is_power_of_two() {
            marker = current.clone();
        }
    }
    Ok(current)
}

/// A proxy's own `__dict__`, and its source if it has to ask one. For copying.
#[pyfunction(signature = (obj, /))]
pub fn proxy_parts<'py>(obj: &Bound<'py, PyAny>) -> PyResult<(Bound<'py, PyAny>, Option<Bound<'py, Factory>>)> {
    Ok((dict_of(obj)?.into_any(), factory_of(native::require(obj)?)))
}
