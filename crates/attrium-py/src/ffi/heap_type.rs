//! Builds native classes from a list of slots.

use std::ffi::{CStr, c_int, c_uint, c_ulong, c_void};
use std::ptr;

use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::boundary::view;

/// Collects the slots of a class that is made through the C API.
pub(super) struct TypeSpec {
    name: &'static CStr,
    size: usize,
    flags: c_ulong,
    slots: Vec<ffi::PyType_Slot>,
    members: Vec<ffi::PyMemberDef>,
}

impl TypeSpec {
    /// A class whose instances take `size` bytes and are known to the collector.
    pub fn new(name: &'static CStr, size: usize) -> Self {
        let flags = ffi::Py_TPFLAGS_DEFAULT | ffi::Py_TPFLAGS_HAVE_GC;
        Self { name, size, flags, slots: Vec::new(), members: Vec::new() }
    }

    pub fn subclassable(mut self) -> Self {
        self.flags |= ffi::Py_TPFLAGS_BASETYPE;
        self
    }

    pub fn slot(mut self, slot: c_int, function: *const ()) -> Self {
        self.slots.push(ffi::PyType_Slot { slot, pfunc: function.cast_mut().cast() });
        self
    }

    /// An object pointer that CPython's own deallocator releases.
    pub fn reference(self, name: &'static CStr, offset: usize) -> Self {
        self.member(name, ffi::Py_T_OBJECT_EX, offset, 0)
    }

    pub fn read_only(self, name: &'static CStr, offset: usize) -> Self {
        self.member(name, ffi::Py_T_OBJECT_EX, offset, ffi::Py_READONLY)
    }

    pub fn weak_list(self, offset: usize) -> Self {
        self.member(c"__weaklistoffset__", ffi::Py_T_PYSSIZET, offset, ffi::Py_READONLY)
    }

    pub fn dict(self, offset: usize) -> Self {
        self.member(c"__dictoffset__", ffi::Py_T_PYSSIZET, offset, ffi::Py_READONLY)
    }

    fn member(mut self, name: &'static CStr, type_code: c_int, offset: usize, flags: c_int) -> Self {
        let offset = offset.cast_signed();
        self.members.push(ffi::PyMemberDef { name: name.as_ptr(), type_code, offset, flags, doc: ptr::null() });
        self
    }

    /// # Safety
    /// Each function has its slot's signature, and size and offsets fit `base`.
    pub unsafe fn build<'py>(mut self, base: &Bound<'py, PyType>) -> PyResult<Bound<'py, PyType>> {
        let mut members = std::mem::take(&mut self.members);
        if !members.is_empty() {
            members.push(ffi::PyMemberDef::default());
            self = self.slot(ffi::Py_tp_members, members.as_ptr().cast());
        }
        self = self.slot(0, ptr::null());
        let mut spec = ffi::PyType_Spec {
            name: self.name.as_ptr(),
            basicsize: c_int::try_from(self.size)?,
            itemsize: 0,
            flags: c_uint::try_from(self.flags)?,
            slots: self.slots.as_mut_ptr(),
        };
        // SAFETY: both lists are terminated, and CPython copies them; the name is static.
        unsafe {
            let raw = ffi::PyType_FromSpecWithBases(&raw mut spec, base.as_ptr());
            Ok(Bound::from_owned_ptr_or_err(base.py(), raw)?.cast_into_unchecked())
        }
    }
}

/// Stops Python code from changing the class or moving objects into it.
pub(super) fn freeze(class: &Bound<'_, PyType>) {
    // SAFETY: the flag only makes CPython refuse more.
    unsafe { (*class.as_type_ptr()).tp_flags |= ffi::Py_TPFLAGS_IMMUTABLETYPE };
}

/// A class that lives as long as the process, readable from any slot.
pub(super) struct StaticType(std::sync::atomic::AtomicPtr<PyTypeObject>);

impl StaticType {
    pub const fn new() -> Self {
        Self(std::sync::atomic::AtomicPtr::new(ptr::null_mut()))
    }

    pub fn set(&self, class: &Bound<'_, PyType>) {
        self.0.store(class.clone().into_ptr().cast(), std::sync::atomic::Ordering::Relaxed);
    }

    #[inline]
    pub fn raw(&self) -> *mut PyTypeObject {
        self.0.load(std::sync::atomic::Ordering::Relaxed)
    }

    pub fn get<'py>(&self, py: Python<'py>) -> Bound<'py, PyType> {
        let raw = self.raw().cast::<PyObject>();
        assert!(!raw.is_null(), "the module sets up its classes first");
        // SAFETY: `set` stored a class and never releases it.
        unsafe { view(py, &raw).clone().cast_into_unchecked() }
    }

    /// Whether `obj` has this class's memory layout. Unlike the MRO, the chain
    /// of `tp_base` cannot be forged by a metaclass.
    #[inline]
    pub fn lays_out(&self, obj: &Bound<'_, PyAny>) -> bool {
        self.lays_out_class(obj.get_type_ptr())
    }

    #[inline]
    pub fn lays_out_class(&self, mut class: *mut PyTypeObject) -> bool {
        let wanted = self.raw();
        while class != wanted && !class.is_null() {
            // SAFETY: the callers pass a live class, and a class keeps its base alive.
            class = unsafe { (*class).tp_base };
        }
        !class.is_null()
    }
}

/// Reports each non-null reference, stopping at the first non-zero answer.
///
/// # Safety
/// Called from `tp_traverse` with its `visit` and `arg`, and references that the object owns.
pub(super) unsafe fn visit_all(references: &[*mut PyObject], visit: ffi::visitproc, arg: *mut c_void) -> c_int {
    for &reference in references.iter().filter(|reference| !reference.is_null()) {
        // SAFETY: the caller's promise.
        let answer = unsafe { visit(reference, arg) };
        if answer != 0 {
            return answer;
        }
    }
    0
}
