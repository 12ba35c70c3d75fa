//! Questions about classes that run no Python code.

use pyo3::ffi::{self, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};

use super::undeclared::_PyType_Lookup;

/// The first class attribute called `name` in the MRO, unbound.
#[inline]
pub fn lookup<'py>(class: &Bound<'py, PyType>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    // SAFETY: the function returns a borrowed reference or null and sets no error.
    unsafe { Bound::from_borrowed_ptr_or_opt(class.py(), _PyType_Lookup(class.as_type_ptr(), name.as_ptr())) }
}

/// Real inheritance, which no `__subclasscheck__` can bend.
#[inline]
pub fn derives_from(class: &Bound<'_, PyType>, base: &Bound<'_, PyType>) -> bool {
    // SAFETY: both are live classes.
    unsafe { ffi::PyType_IsSubtype(class.as_type_ptr(), base.as_type_ptr()) != 0 }
}

/// The order that CPython really searches, whatever `__mro__` claims.
pub fn mro<'py>(class: &Bound<'py, PyType>) -> Vec<Bound<'py, PyType>> {
    each_in_mro(class).collect()
}

#[inline]
pub fn each_in_mro<'py>(class: &Bound<'py, PyType>) -> impl Iterator<Item = Bound<'py, PyType>> + use<'py> {
    // SAFETY: `tp_mro` is a tuple, or null in a class that is unfinished or being collected.
    classes_in(unsafe { Bound::from_borrowed_ptr_or_opt(class.py(), (*class.as_type_ptr()).tp_mro) })
}

/// The real bases, whatever `__bases__` claims.
pub fn bases<'py>(class: &Bound<'py, PyType>) -> Vec<Bound<'py, PyType>> {
    // SAFETY: `tp_bases` is a tuple, or null.
    classes_in(unsafe { Bound::from_borrowed_ptr_or_opt(class.py(), (*class.as_type_ptr()).tp_bases) }).collect()
}

/// The real direct subclasses, whatever `__subclasses__` claims.
pub fn subclasses<'py>(class: &Bound<'py, PyType>) -> PyResult<Vec<Bound<'py, PyType>>> {
    class.py().get_type::<PyType>().call_method1("__subclasses__", (class,))?.extract()
}

#[inline]
fn classes_in(tuple: Option<Bound<'_, PyAny>>) -> impl Iterator<Item = Bound<'_, PyType>> {
    let tuple = tuple.and_then(|tuple| tuple.cast_into::<PyTuple>().ok());
    tuple.into_iter().flatten().filter_map(|class| class.cast_into().ok())
}

/// The class's own attributes, for reading only: a write would go round the method cache.
pub struct Namespace<'py>(Bound<'py, PyDict>);

impl<'py> Namespace<'py> {
    pub fn of(class: &Bound<'py, PyType>) -> Self {
        let py = class.py();
        // SAFETY: from 3.12 built-in classes keep their dict elsewhere, and this returns a new reference.
        #[cfg(Py_3_12)]
        let dict = unsafe { Bound::from_owned_ptr_or_opt(py, ffi::PyType_GetDict(class.as_type_ptr())) };
        // SAFETY: `tp_dict` is a dict that the class owns, or null.
        #[cfg(not(Py_3_12))]
        let dict = unsafe { Bound::from_borrowed_ptr_or_opt(py, (*class.as_type_ptr()).tp_dict) };
        Self(dict.and_then(|dict| dict.cast_into().ok()).unwrap_or_else(|| PyDict::new(py)))
    }

    pub fn get(&self, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
        super::reflect::quiet_get(&self.0, name)
    }

    /// Whether each name is a plain string that begins with an underscore.
    pub fn is_private(&self) -> bool {
        self.0.iter().all(|(name, _)| name.cast_exact().is_ok_and(|name| !super::object::is_public(name)))
    }

    /// The caller must not change the class while it iterates.
    pub(super) fn values(&self) -> impl Iterator<Item = Bound<'py, PyAny>> {
        self.0.iter().map(|(_, value)| value)
    }

    pub fn items(&self) -> Vec<(Bound<'py, PyString>, Bound<'py, PyAny>)> {
        self.0.iter().filter_map(|(name, value)| Some((name.cast_into().ok()?, value))).collect()
    }
}

/// Written in C and closed to changes, as `int` and `datetime` are.
pub fn is_immutable(class: &Bound<'_, PyType>) -> bool {
    // SAFETY: a plain read of a live class.
    unsafe { (*class.as_type_ptr()).tp_flags & ffi::Py_TPFLAGS_IMMUTABLETYPE != 0 }
}

pub fn has_instance_dict(class: &Bound<'_, PyType>) -> bool {
    // SAFETY: a plain read of a live class. A managed dict has a negative offset.
    unsafe { (*class.as_type_ptr()).tp_dictoffset != 0 }
}

pub fn has_weak_references(class: &Bound<'_, PyType>) -> bool {
    // SAFETY: a plain read of a live class.
    unsafe { (*class.as_type_ptr()).tp_weaklistoffset != 0 }
}

/// `type.__setattr__`, past any guard that the metaclass adds. `None` deletes.
pub fn force_attribute(
    class: &Bound<'_, PyType>,
    name: &Bound<'_, PyString>,
    value: Option<&Bound<'_, PyAny>>,
) -> PyResult<()> {
    let value = value.map_or(std::ptr::null_mut(), Bound::as_ptr);
    // SAFETY: `type`'s own slot suits any class, and keeps the caches and slots right.
    let code = unsafe { ffi::PyType_Type.tp_setattro.map_or(0, |set| set(class.as_ptr(), name.as_ptr(), value)) };
    super::boundary::status(class.py(), code)
}

/// The class's `__name__`, for messages.
pub fn name(class: &Bound<'_, PyType>) -> String {
    class.name().map_or_else(|_| "?".to_owned(), |name| name.to_string_lossy().into_owned())
}

pub fn is_abstract(class: &Bound<'_, PyType>) -> bool {
    // SAFETY: a plain read of a live class.
    unsafe { (*class.as_type_ptr()).tp_flags & ffi::Py_TPFLAGS_IS_ABSTRACT != 0 }
}

/// The base whose memory layout the class extends.
pub fn layout_base<'py>(class: &Bound<'py, PyType>) -> Option<Bound<'py, PyType>> {
    // SAFETY: `tp_base` is a class that this one owns, or null.
    unsafe {
        Some(Bound::from_borrowed_ptr_or_opt(class.py(), (*class.as_type_ptr()).tp_base.cast())?.cast_into_unchecked())
    }
}

/// A number that no other class has had, and that changes when the class or a base does. A lookup assigns it.
#[inline]
pub fn version(class: &Bound<'_, PyType>) -> Option<u32> {
    version_at(class.as_type_ptr())
}

/// The same, for the object's class.
#[inline]
pub fn version_of(obj: &Bound<'_, PyAny>) -> Option<u32> {
    version_at(obj.get_type_ptr())
}

#[inline]
fn version_at(class: *mut PyTypeObject) -> Option<u32> {
    // SAFETY: both callers pass a live class. Before 3.13 a flag says whether the tag counts.
    let (tag, flags) = unsafe { ((*class).tp_version_tag, (*class).tp_flags) };
    (tag != 0 && (cfg!(Py_3_13) || flags & ffi::Py_TPFLAGS_VALID_VERSION_TAG != 0)).then_some(tag)
}

/// From 3.13 a class gets only 1,000 version tags, and without one its reads are never specialised again. This resets
/// the count of the class and its subclasses, for a caller that limits its own rate of changes.
pub fn renew_version_allowance(class: &Bound<'_, PyType>) -> PyResult<()> {
    let mut seen = rustc_hash::FxHashSet::default();
    let mut waiting = Vec::from_iter(cfg!(Py_3_13).then(|| class.clone()));
    while let Some(class) = waiting.pop() {
        // SAFETY: the count only decides whether CPython hands out another tag.
        #[cfg(Py_3_13)]
        unsafe {
            (*class.as_type_ptr()).tp_versions_used = 0;
        }
        waiting.extend(subclasses(&class)?.into_iter().filter(|subclass| seen.insert(subclass.as_ptr())));
    }
    Ok(())
}
