//! Lets instances of a PyO3 class be called, and be used as methods, as cheaply as functions are.

use std::marker::PhantomData;

use pyo3::PyClass;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::pyclass::boolean_struct::True;
use pyo3::types::{PyDict, PyTuple};

use super::boundary::{Arguments, catching, guard, view};

/// Where CPython finds the function that runs a call. Each instance holds one.
pub struct Entry(#[expect(dead_code, reason = "CPython reads it")] ffi::vectorcallfunc);

/// A class whose `__get__` binds as a function's does.
pub trait Function: PyClass<Frozen = True> + Sync {
    fn entry(&self) -> &Entry;

    /// Drops no `Py<T>`. `None` means that nothing was done.
    fn fast_call<'py>(&self, call: Call<'_, 'py>) -> Option<PyResult<Bound<'py, PyAny>>>;

    fn call<'py>(this: &Bound<'py, Self>, call: Call<'_, 'py>) -> PyResult<Bound<'py, PyAny>>;
}

/// A call in progress, which can be passed on without copying its arguments.
#[derive(Clone, Copy)]
pub struct Call<'a, 'py> {
    py: Python<'py>,
    first: *const *mut PyObject,
    count: usize,
    names: *mut PyObject,
    _arguments: PhantomData<&'a ()>,
}

impl<'a, 'py> Call<'a, 'py> {
    #[inline]
    pub fn arguments(self) -> Arguments<'a, 'py> {
        // SAFETY: only `enter` makes a `Call`, from a vectorcall that outlasts it.
        unsafe { Arguments::from_vector(self.py, self.first, self.count, self.names) }
    }

    /// Calls a class attribute as a method of the first argument.
    #[inline]
    pub fn forward(self, method: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        // SAFETY: as in `arguments`. The flag is CPython's promise that binding and prepending are the same.
        unsafe {
            let takes_self = (*method.get_type_ptr()).tp_flags & ffi::Py_TPFLAGS_METHOD_DESCRIPTOR != 0;
            let raw = match self.arguments().positional.first().filter(|_| !takes_self) {
                Some(obj) => {
                    let bound = super::object::bind(method.clone(), obj)?;
                    ffi::PyObject_Vectorcall(bound.as_ptr(), self.first.add(1), self.count - 1, self.names)
                }
                None => ffi::PyObject_Vectorcall(method.as_ptr(), self.first, self.count, self.names),
            };
            Bound::from_owned_ptr_or_err(self.py, raw)
        }
    }
}

impl Entry {
    pub fn of<T: Function>() -> Self {
        Self(enter::<T>)
    }
}

/// Tells CPython where the entry lies in each instance, going by one of them.
pub fn install<T: Function>(sample: &Bound<'_, T>) {
    let offset = std::ptr::from_ref(sample.get().entry()).addr() - sample.as_ptr().addr();
    // SAFETY: each instance has its entry at the same place, and the entry has the signature of a vectorcall.
    unsafe {
        let class = sample.as_any().get_type_ptr();
        (*class).tp_vectorcall_offset = offset.cast_signed();
        (*class).tp_flags |= ffi::Py_TPFLAGS_HAVE_VECTORCALL | ffi::Py_TPFLAGS_METHOD_DESCRIPTOR;
    }
}

/// For the class's `__call__`.
pub fn call_packed<'py, T: Function>(
    this: &Bound<'py, T>,
    positional: &Bound<'py, PyTuple>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let keywords = keywords.map_or(std::ptr::null_mut(), Bound::as_ptr);
    // SAFETY: a live object, a tuple, and a dict or null.
    unsafe {
        Bound::from_owned_ptr_or_err(this.py(), ffi::PyVectorcall_Call(this.as_ptr(), positional.as_ptr(), keywords))
    }
}

unsafe extern "C" fn enter<T: Function>(
    this: *mut PyObject,
    first: *const *mut PyObject,
    flagged_count: usize,
    names: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython passes an instance of `T` and live arguments. The instance may be borrowed from a class, so it is
    // held across Python code.
    unsafe {
        let py = Python::assume_attached();
        let count = ffi::PyVectorcall_NARGS(flagged_count).cast_unsigned();
        let call = Call { py, first, count, names, _arguments: PhantomData };
        let this = view(py, &this).clone().cast_into_unchecked::<T>();
        let mut is_done = true;
        let answer = catching(py, || {
            let answer = super::fast_path::is_enabled().then(|| this.get().fast_call(call)).flatten();
            is_done = answer.is_some();
            answer.map_or(Ok(std::ptr::null_mut()), |answer| answer.map(Bound::into_ptr))
        });
        if is_done { answer } else { guard(|_| T::call(&this, call).map(Bound::into_ptr)) }
    }
}
