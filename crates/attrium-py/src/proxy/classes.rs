//! The generated class for each pair of a declared class and a set of abilities.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType, PyWeakrefReference};
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::FxHashMap;

use super::abilities::Abilities;
use super::attributes::{Unset, is_stock};
use super::native::Proxies;
use crate::ffi::class::{self, Namespace};
use crate::ffi::proxy_slots::{self, Provider};
use crate::ffi::{GilCell, GilOnce, intern, object, proxy};
use crate::support::imports::{ABC_INIT, WRITTEN_ANNOTATIONS};

/// The first base of each generated class. It keeps the declared class's `__init_subclass__` from running.
static GENERATED: GilOnce<Py<PyType>> = GilOnce::new();

/// Recent answers, by the version tags of the declared class and the target's. Tags change with the class, and keep nothing alive.
static RECENT: GilCell<[Option<Recent>; RECENT_SIZE]> = GilCell::new([const { None }; RECENT_SIZE]);
const RECENT_SIZE: usize = 256;

struct Recent {
    versions: (u32, u32),
    class: Py<PyWeakrefReference>,
}

/// A declared class's generated subclasses, kept in its own namespace so that they die with it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
#[derive(Default)]
struct Variants(GilCell<FxHashMap<Abilities, Py<PyType>>>);

#[pymethods]
impl Variants {
    /// Travels as `None`, when cloudpickle takes the class apart.
    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        (this.py().None().bind(this.py()).get_type(), ()).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.0.traverse(visit, |all| all.values().try_for_each(|class| visit.call(class)))
    }
}

pub fn stock_class<'py>(
    name: &str,
    base: &Bound<'py, PyType>,
    body: &Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyType>> {
    body.set_item("__slots__", ())?;
    body.set_item("__module__", "attrium._core")?;
    Ok(base.py().get_type::<PyType>().call1((name, (base,), body))?.cast_into()?)
}

/// Called before the base is sealed.
pub fn prepare(base: &Bound<'_, PyType>) -> PyResult<()> {
    let py = base.py();
    let body = PyDict::new(py);
    // `dict()` takes any keywords, does nothing that shows, and is not bound.
    body.set_item("__init_subclass__", py.get_type::<PyDict>())?;
    let generated = stock_class("Generated", &py.get_type::<PyAny>(), &body)?;
    GENERATED.get_or_init(py, || generated.unbind());
    variants_of(base).map(drop)
}

fn variants_of<'py>(declared: &Bound<'py, PyType>) -> PyResult<Bound<'py, Variants>> {
    let name = intern!(declared.py(), "__attrium_variants__");
    if let Some(Ok(known)) = Namespace::of(declared).get(name).map(Bound::cast_into) {
        return Ok(known);
    }
    let made = Bound::new(declared.py(), Variants::default())?;
    class::force_attribute(declared, name, Some(&made)).map(|()| made)
}

pub fn is_generated(class: &Bound<'_, PyType>) -> bool {
    GENERATED.get(class.py()).is_some_and(|mark| class::derives_from(class, mark.bind(class.py())))
}

/// The class that users know.
#[pyfunction(signature = (class, /))]
pub fn declared_class<'py>(class: &Bound<'py, PyType>) -> Bound<'py, PyType> {
    is_generated(class).then(|| class::layout_base(class)).flatten().unwrap_or_else(|| class.clone())
}

#[inline]
fn versions(declared: &Bound<'_, PyType>, target: &Bound<'_, PyType>) -> Option<((u32, u32), usize)> {
    let versions = (class::version(declared)?, class::version(target)?);
    Some((versions, (versions.0.wrapping_mul(31).wrapping_add(versions.1)) as usize % RECENT_SIZE))
}

#[inline]
pub fn recent<'py>(declared: &Bound<'py, PyType>, target: &Bound<'py, PyType>) -> Option<Bound<'py, PyType>> {
    let (versions, index) = versions(declared, target)?;
    let class = RECENT.peek(target.py(), |all| {
        object::referent(all[index].as_ref().filter(|recent| recent.versions == versions)?.class.bind(target.py()))
    });
    class?.cast_into().ok()
}

/// The class for proxies of instances of `target`.
pub fn fitting<'py>(declared: &Bound<'py, PyType>, target: &Bound<'py, PyType>) -> PyResult<Bound<'py, PyType>> {
    if let Some(known) = recent(declared, target) {
        return Ok(known);
    }
    // `Abilities::of` gives the target's class a tag, if it can have one.
    let (abilities, before) = (Abilities::of(target), class::version(target));
    let class = with_abilities(declared, abilities)?;
    class::lookup(declared, intern!(declared.py(), "__init__"));
    if let Some((versions, index)) = versions(declared, target).filter(|(versions, _)| Some(versions.1) == before) {
        let recent = Recent { versions, class: PyWeakrefReference::new(&class)?.unbind() };
        RECENT.with(class.py(), |all| all[index].replace(recent));
    }
    Ok(class)
}

pub fn with_abilities<'py>(declared: &Bound<'py, PyType>, abilities: Abilities) -> PyResult<Bound<'py, PyType>> {
    let py = declared.py();
    let variants = variants_of(declared)?;
    let known = || variants.get().0.with(py, |all| Some(all.get(&abilities)?.bind(py).clone()));
    if let Some(known) = known() {
        return Ok(known);
    }
    let made = generate(declared, abilities)?;
    // Another thread may have got there first.
    Ok(known().unwrap_or_else(|| {
        variants.get().0.with(py, |all| all.insert(abilities, made.clone().unbind()));
        made
    }))
}

fn generate<'py>(declared: &Bound<'py, PyType>, abilities: Abilities) -> PyResult<Bound<'py, PyType>> {
    let py = declared.py();

    let body = PyDict::new(py);
    body.set_item("__slots__", ())?;
    for name in ["__module__", "__qualname__", "__doc__"] {
        body.set_item(name, declared.getattr(name)?)?;
    }
    for name in abilities.blocked_universals().filter(|name| provider(declared, name) == Provider::Stock) {
        body.set_item(name, py.None())?;
    }
    for base in class::mro(declared).iter().filter(|base| !class::is_immutable(base)) {
        for name in WRITTEN_ANNOTATIONS.get(py)?.call1((base.getattr("__dict__")?, base))?.try_iter()? {
            let name = name?.cast_into::<PyString>()?;
            if class::lookup(declared, &name).is_none() {
                body.set_item(&name, Unset(name.clone().unbind()))?;
            }
        }
    }
    // Straight to `type`, so that no metaclass of the user's sees the class either.
    let bases = (GENERATED.get(py), declared, abilities.offer(py)?);
    let arguments = (declared.get_type(), declared.name()?, bases, body);
    let made = py.get_type::<PyType>().call_method1("__new__", arguments)?.cast_into::<PyType>()?;
    if !class::derives_from(&made, &proxy::base(py)) {
        return Err(pyo3::exceptions::PyTypeError::new_err("the metaclass's mro() leaves out Proxy"));
    }
    if class::lookup(declared, intern!(py, "_abc_impl")).is_some() {
        ABC_INIT.get(py)?.call1((&made,))?;
    }
    proxy_slots::install::<Proxies>(&made, abilities.traits, |name| provider(&made, name));
    restore_fast_reads(&made);
    proxy::note_if_bare(&made);
    Ok(made)
}

/// CPython resets the slot whenever either hook is set on the class.
pub fn restore_fast_reads(class: &Bound<'_, PyType>) {
    if is_generated(class)
        && ["__getattribute__", "__getattr__"].iter().all(|name| provider(class, name) == Provider::Stock)
    {
        proxy::speed_up_reads::<Proxies>(class);
    }
}

fn provider(class: &Bound<'_, PyType>, name: &str) -> Provider {
    let name = PyString::intern(class.py(), name);
    match class::lookup(class, &name) {
        None => Provider::Nobody,
        Some(found) if is_stock(&name, &found) => Provider::Stock,
        Some(_) => Provider::Subclass,
    }
}
