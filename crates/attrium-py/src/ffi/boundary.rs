//! What each hand-written slot does on its way in from C and back out.
//!
//! A slot has a fast path and a guarded path. The fast path skips PyO3's entry code, so it must not drop a `Py<T>`,
//! whose release PyO3 would then put off. Unless it runs under [`catching`], it must not run Python code, fail or panic
//! either. Everything else goes through [`guard`].

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;

use pyo3::exceptions::{PySystemError, PyTypeError};
use pyo3::ffi::{self, PyObject};
use pyo3::impl_::trampoline::{MethodDef, inquiry};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

/// A slot's return type, with the value that tells CPython an exception is set.
pub(super) trait SlotResult {
    const FAILED: Self;
}

impl SlotResult for *mut PyObject {
    const FAILED: Self = ptr::null_mut();
}

impl SlotResult for c_int {
    const FAILED: Self = -1;
}

impl SlotResult for isize {
    const FAILED: Self = -1;
}

/// Runs `body` with PyO3 aware of the GIL, and turns errors and panics into exceptions.
///
/// # Safety
/// The thread holds the GIL.
#[inline(never)]
pub(super) unsafe fn guard<R: SlotResult>(body: impl FnOnce(Python<'_>) -> PyResult<R>) -> R {
    // SAFETY: the caller holds the GIL.
    attached(unsafe { Python::assume_attached() }, |py| {
        catching(py, || super::stack::require_room(py).and_then(|()| body(py)))
    })
}

/// Makes PyO3 aware of the GIL, so that a `Py<T>` is released when it is dropped.
#[inline]
pub fn attached<R>(_py: Python<'_>, body: impl FnOnce(Python<'_>) -> R) -> R {
    /// The closure and its result. It travels through PyO3's entry code in the place of a slot's argument.
    struct Call<F, R>(Option<F>, Option<std::thread::Result<R>>);

    impl<F: FnOnce(Python<'_>) -> R, R> MethodDef<inquiry::Func> for Call<F, R> {
        const METH: inquiry::Func = |py, raw| {
            // SAFETY: `enter` passes its own `Call`, which outlives this.
            let Self(body, result) = unsafe { &mut *raw.cast::<Self>() };
            *result = body.take().map(|body| catch_unwind(AssertUnwindSafe(|| body(py))));
            Ok(0)
        };
    }

    #[inline]
    fn enter<F: FnOnce(Python<'_>) -> R, R>(body: F) -> R {
        let mut call = Call(Some(body), None);
        // SAFETY: the thread holds the GIL, and the entry code does not look at the pointer. PyO3's public way would
        // ask CPython for the GIL again, which costs more than a write.
        unsafe { inquiry::<Call<F, R>>((&raw mut call).cast()) };
        call.1.expect("the entry code calls its function").unwrap_or_else(|panic| resume_unwind(panic))
    }

    enter(body)
}

/// For the `Drop` of what a Python object holds, which runs inside its deallocator.
#[inline]
pub fn in_destructor(body: impl FnOnce(Python<'_>)) {
    // SAFETY: an object is only ever deallocated by a thread that holds the GIL, at shutdown too.
    unsafe { Python::attach_unchecked(body) }
}

/// The half of [`guard`] that costs nothing, for code that drops no `Py<T>`.
#[inline]
pub(super) fn catching<R: SlotResult>(py: Python<'_>, body: impl FnOnce() -> PyResult<R>) -> R {
    catch_unwind(AssertUnwindSafe(body))
        .unwrap_or_else(|_| Err(PySystemError::new_err("internal error in attrium")))
        .unwrap_or_else(|error| {
            attached(py, |py| error.restore(py));
            R::FAILED
        })
}

/// Views a slot's argument without touching its reference count.
///
/// # Safety
/// `raw` is an object that stays alive while the view is used.
#[inline]
pub(super) unsafe fn view<'a, 'py>(_py: Python<'py>, raw: &'a *mut PyObject) -> &'a Bound<'py, PyAny> {
    // SAFETY: `Bound` is a transparent wrapper of a non-null object pointer.
    unsafe { &*ptr::from_ref(raw).cast() }
}

/// # Safety
/// As [`view`], but `raw` may be null.
#[inline]
pub(super) unsafe fn view_optional<'a, 'py>(py: Python<'py>, raw: &'a *mut PyObject) -> Option<&'a Bound<'py, PyAny>> {
    // SAFETY: null is ruled out first.
    (!raw.is_null()).then(|| unsafe { view(py, raw) })
}

/// # Safety
/// `first` points at `count` live objects, or `count` is zero.
#[inline]
unsafe fn view_all<'a, 'py>(first: *const *mut PyObject, count: usize) -> &'a [Bound<'py, PyAny>] {
    if count == 0 {
        return &[];
    }
    // SAFETY: as in `view`, for each element.
    unsafe { std::slice::from_raw_parts(first.cast(), count) }
}

/// The arguments of one call. `names` and `values` pair up.
#[derive(Clone, Copy, Default)]
pub struct Arguments<'a, 'py> {
    pub positional: &'a [Bound<'py, PyAny>],
    pub names: &'a [Bound<'py, PyAny>],
    pub values: &'a [Bound<'py, PyAny>],
}

impl<'a, 'py> Arguments<'a, 'py> {
    /// # Safety
    /// The three values are those of a vectorcall in progress, `count` without its flag.
    #[inline]
    pub(super) unsafe fn from_vector(
        _py: Python<'py>,
        first: *const *mut PyObject,
        count: usize,
        names: *mut PyObject,
    ) -> Self {
        // SAFETY: `names` is null or a tuple, and one value per name follows the positional ones.
        unsafe {
            let positional = view_all(first, count);
            if names.is_null() {
                return Self { positional, names: &[], values: &[] };
            }
            let named = ffi::PyTuple_GET_SIZE(names).cast_unsigned();
            let first_name = (&raw const (*names.cast::<ffi::PyTupleObject>()).ob_item).cast();
            Self { positional, names: view_all(first_name, named), values: view_all(first.wrapping_add(count), named) }
        }
    }

    /// Calls `action` with the arguments of a tuple-and-dict call.
    pub fn unpack<R>(
        positional: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
        action: impl FnOnce(Arguments<'_, 'py>) -> R,
    ) -> R {
        let (names, values): (Vec<_>, Vec<_>) = keywords.into_iter().flatten().unzip();
        action(Arguments { positional: positional.as_slice(), names: &names, values: &values })
    }

    pub fn keywords(&self) -> impl Iterator<Item = (&'a Bound<'py, PyAny>, &'a Bound<'py, PyAny>)> + use<'a, 'py> {
        self.names.iter().zip(self.values)
    }

    /// The arguments as a tuple and a dict, for passing on.
    pub fn pack(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyTuple>, Option<Bound<'py, PyDict>>)> {
        let keywords = (!self.names.is_empty()).then(|| PyDict::new(py));
        if let Some(keywords) = &keywords {
            for (name, value) in self.keywords() {
                keywords.set_item(name, value)?;
            }
        }
        Ok((PyTuple::new(py, self.positional)?, keywords))
    }

    /// `N` required positional arguments, then those that may follow them.
    #[expect(clippy::type_complexity, reason = "two slices of objects")]
    pub fn leading<const N: usize>(
        &self,
        method: &str,
        optional: usize,
    ) -> PyResult<(&'a [Bound<'py, PyAny>; N], &'a [Bound<'py, PyAny>])> {
        if !self.names.is_empty() {
            return Err(PyTypeError::new_err(format!("{method}() takes no keyword arguments")));
        }
        match self.positional.split_first_chunk() {
            Some((required, rest)) if rest.len() <= optional => Ok((required, rest)),
            _ => Err(PyTypeError::new_err(format!(
                "{method}() got {} arguments where it takes {}{N}",
                self.positional.len(),
                if optional == 0 { String::new() } else { format!("up to {optional} more than ") },
            ))),
        }
    }

    pub fn exactly<const N: usize>(&self, method: &str) -> PyResult<&'a [Bound<'py, PyAny>; N]> {
        Ok(self.leading(method, 0)?.0)
    }
}

/// Turns a C status into a result.
pub(super) fn status(py: Python<'_>, code: c_int) -> PyResult<()> {
    if code < 0 { Err(PyErr::fetch(py)) } else { Ok(()) }
}
