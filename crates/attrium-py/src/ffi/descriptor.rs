//! Puts a fast path in front of the `__get__` and `__set__` that PyO3 generated for a class.

use std::ffi::c_int;
use std::ptr;

use pyo3::PyClass;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;

use super::boundary::{catching, guard, view, view_optional};

/// A descriptor whose reads matter enough to skip PyO3's entry code.
pub trait Getter: PyClass {
    /// Whether [`Self::get`] may drop a `Py<T>`, so that PyO3 has to be told of the GIL.
    const NEEDS_GUARD: bool = true;

    /// Runs when the descriptor is read on a class. An error hides it.
    fn on_class<'py>(_this: &Bound<'py, Self>, _class: &Bound<'py, PyAny>) -> PyResult<()> {
        Ok(())
    }

    /// Answers under the rules of a fast path, or declines.
    fn fast_get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>>;
    fn get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>;
}

/// Installs the fast path, and makes the class's `_docstring` getter each instance's `__doc__`, which `help()` reads.
pub fn complete<T: Getter>(py: Python<'_>) -> PyResult<()> {
    // SAFETY: the function suits each instance of `T`'s class.
    unsafe { (*py.get_type::<T>().as_type_ptr()).tp_descr_get = Some(descr_get::<T>) };
    let class = py.get_type::<T>();
    class.setattr("__doc__", class.getattr("_docstring")?)?;
    class.delattr("_docstring")?;
    super::heap_type::freeze(&class);
    Ok(())
}

unsafe extern "C" fn descr_get<T: Getter>(
    this: *mut PyObject,
    obj: *mut PyObject,
    class: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython passes an instance of `T`, and a live object or null. The
    // descriptor may be borrowed from a class, so it is held across Python code.
    unsafe {
        let py = Python::assume_attached();
        let Some(instance) = view_optional(py, &obj).filter(|obj| !ptr::eq(obj.as_ptr(), ffi::Py_None())) else {
            return guard(move |py| {
                let held = view(py, &this).clone();
                view_optional(py, &class).map_or(Ok(()), |class| T::on_class(held.cast_unchecked(), class))?;
                Ok(held.into_ptr())
            });
        };
        match super::fast_path::is_enabled().then(|| T::fast_get(view(py, &this).cast_unchecked(), instance)).flatten()
        {
            Some(value) => value.into_ptr(),
            None if !T::NEEDS_GUARD => {
                catching(py, || T::get(view(py, &this).clone().cast_unchecked(), instance).map(Bound::into_ptr))
            }
            None => guard(move |py| {
                let held = view(py, &this).clone();
                T::get(held.cast_unchecked(), view(py, &obj)).map(Bound::into_ptr)
            }),
        }
    }
}

/// A descriptor whose writes matter enough to skip PyO3's entry code.
pub trait Setter: PyClass {
    /// Drops no `Py<T>`. `None` means that nothing was done.
    fn fast_set<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        value: &Bound<'py, PyAny>,
    ) -> Option<PyResult<()>>;

    /// `None` deletes.
    fn set<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>, value: Option<&Bound<'py, PyAny>>) -> PyResult<()>;
}

pub fn speed_up_writes<T: Setter>(py: Python<'_>) {
    // SAFETY: the function suits each instance of `T`'s class.
    unsafe { (*py.get_type::<T>().as_type_ptr()).tp_descr_set = Some(descr_set::<T>) };
}

unsafe extern "C" fn descr_set<T: Setter>(this: *mut PyObject, obj: *mut PyObject, value: *mut PyObject) -> c_int {
    // SAFETY: CPython passes an instance of `T`, which it holds, and a live object; a null value deletes.
    unsafe {
        let py = Python::assume_attached();
        if let Some(value) = view_optional(py, &value) {
            let quickly = || {
                T::fast_set(view(py, &this).cast_unchecked(), view(py, &obj), value)
                    .map_or(Ok(1), |done| done.map(|()| 0))
            };
            if let status @ ..=0 = catching(py, quickly) {
                return status;
            }
        }
        guard(move |py| T::set(view(py, &this).cast_unchecked(), view(py, &obj), view_optional(py, &value)).map(|()| 0))
    }
}
