//! Native methods made from plain Rust functions.

use std::ffi::CStr;

use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::boundary::{Arguments, guard, view};

pub trait Body: Copy + for<'py> Fn(&Bound<'py, PyAny>, Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {}
impl<F> Body for F where F: Copy + for<'py> Fn(&Bound<'py, PyAny>, Arguments<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {}

/// Answers the common case under the rules of a fast path, or declines with `None`.
pub trait FastPath: Copy + for<'py> Fn(&Bound<'py, PyAny>, Arguments<'_, 'py>) -> Option<Bound<'py, PyAny>> {}
impl<F> FastPath for F where F: Copy + for<'py> Fn(&Bound<'py, PyAny>, Arguments<'_, 'py>) -> Option<Bound<'py, PyAny>> {}

/// A method waiting to be put on a class.
pub struct Method(ffi::PyMethodDef);

impl Method {
    pub fn new(name: &'static CStr, body: impl Body) -> Self {
        fn decline<'py>(_: &Bound<'py, PyAny>, _: Arguments<'_, 'py>) -> Option<Bound<'py, PyAny>> {
            None
        }
        Self::with_fast_path(name, decline, body)
    }

    pub fn with_fast_path<S: FastPath, B: Body>(name: &'static CStr, _fast: S, _body: B) -> Self {
        Self(ffi::PyMethodDef {
            ml_name: name.as_ptr(),
            ml_meth: ffi::PyMethodDefPointer { PyCFunctionFastWithKeywords: enter::<S, B> },
            ml_flags: ffi::METH_FASTCALL | ffi::METH_KEYWORDS,
            ml_doc: std::ptr::null(),
        })
    }

    /// As [`Self::install`], for a class of PyO3's that is closed to changes already.
    pub fn install_in_frozen(class: &Bound<'_, PyType>, methods: Vec<Self>) -> PyResult<()> {
        // SAFETY: the flag only makes CPython refuse more, and no other code runs before it is back.
        unsafe { (*class.as_type_ptr()).tp_flags &= !ffi::Py_TPFLAGS_IMMUTABLETYPE };
        let outcome = Self::install(class, methods);
        super::heap_type::freeze(class);
        outcome
    }

    /// Adds it to the module as a function, whose `this` is the module. `doc` starts with the signature.
    pub fn add_to(self, module: &Bound<'_, PyModule>, doc: &'static CStr) -> PyResult<()> {
        let definition = Box::leak(Box::new(ffi::PyMethodDef { ml_doc: doc.as_ptr(), ..self.0 }));
        let module_name = module.name()?;
        // SAFETY: the name came from a `CStr`, and the leaked definition outlives the function.
        let (name, function) = unsafe {
            let name = CStr::from_ptr(definition.ml_name).to_string_lossy();
            let raw = ffi::PyCFunction_NewEx(definition, module.as_ptr(), module_name.as_ptr());
            (name, Bound::from_owned_ptr_or_err(module.py(), raw)?)
        };
        module.add(&*name, function)
    }

    /// Sets the methods as attributes, so that special names fill their slots too.
    pub fn install(class: &Bound<'_, PyType>, methods: Vec<Self>) -> PyResult<()> {
        // The definitions are leaked because their descriptors last as long as the process.
        for Self(definition) in methods.leak() {
            // SAFETY: the name came from a `CStr`; the class and the leaked definition are alive.
            let (name, descriptor) = unsafe {
                let name = CStr::from_ptr(definition.ml_name).to_string_lossy();
                let raw = ffi::PyDescr_NewMethod(class.as_type_ptr(), definition);
                (name, Bound::from_owned_ptr_or_err(class.py(), raw)?)
            };
            class.setattr(&*name, descriptor)?;
        }
        Ok(())
    }
}

/// The one value of a function item's type.
///
/// # Safety
/// A value of `F` has been seen.
#[inline]
pub(super) unsafe fn conjure<F: Copy>() -> F {
    const { assert!(size_of::<F>() == 0, "only functions that capture nothing") };
    // SAFETY: an inhabited, zero-sized `Copy` type has exactly one value.
    unsafe { std::mem::zeroed() }
}

unsafe extern "C" fn enter<S: FastPath, B: Body>(
    this: *mut PyObject,
    first: *const *mut PyObject,
    count: ffi::Py_ssize_t,
    names: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython calls a fastcall method with the GIL and live arguments;
    // `with_fast_path` was handed an `S` and a `B`.
    unsafe {
        let count = count.cast_unsigned();
        let py = Python::assume_attached();
        let fast = || conjure::<S>()(view(py, &this), Arguments::from_vector(py, first, count, names));
        match super::fast_path::is_enabled().then(fast).flatten() {
            Some(answer) => answer.into_ptr(),
            None => guard(move |py| {
                conjure::<B>()(view(py, &this), Arguments::from_vector(py, first, count, names)).map(Bound::into_ptr)
            }),
        }
    }
}
