//! The native metaclass: one pointer's reach from a class to what we know of it.

use std::any::TypeId;
use std::ffi::{CString, c_int, c_void};
use std::ptr;

use pyo3::exceptions::PyTypeError;
use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::heap_type::{StaticType, TypeSpec, visit_all};
use super::method::Method;
use super::model::Offset;
use super::recording::{self, IdleReads};

pub(super) static NATIVE_META: StaticType = StaticType::new();

/// What each class carries after its `PyHeapTypeObject`. All zeroes is "nothing".
#[repr(C)]
struct Extension {
    data: *mut PyObject,
    data_type: std::mem::MaybeUninit<TypeId>,
    members: Option<Box<Member>>,
    idle_reads: IdleReads,
}

/// The definition behind one published descriptor, with the text it points at.
struct Member {
    definition: ffi::PyMemberDef,
    _text: (CString, Option<CString>),
    earlier: Option<Box<Member>>,
}

/// # Safety
/// `class` is an instance of the native metaclass.
#[inline]
unsafe fn extension(class: *mut PyTypeObject) -> *mut Extension {
    // SAFETY: `create` sized the metaclass's instances for this.
    unsafe { class.byte_offset(ffi::PyType_Type.tp_basicsize).cast() }
}

/// # Safety
/// `class` is a live instance of the native metaclass.
#[inline]
pub(super) unsafe fn idle_reads(class: *mut PyTypeObject) -> *mut IdleReads {
    // SAFETY: the caller's promise.
    unsafe { &raw mut (*extension(class)).idle_reads }
}

fn checked_extension(class: &Bound<'_, PyType>) -> PyResult<*mut Extension> {
    if !NATIVE_META.lays_out(class) {
        return Err(PyTypeError::new_err("expected a class made by ModelMeta"));
    }
    // SAFETY: checked above.
    Ok(unsafe { extension(class.as_type_ptr()) })
}

/// # Safety
/// `class` is a live instance of the native metaclass.
#[inline]
pub(super) unsafe fn data_unchecked<T: 'static>(py: Python<'_>, class: *mut PyTypeObject) -> Option<Bound<'_, T>> {
    // SAFETY: `set_data` writes the type's id whenever it writes the pointer.
    unsafe {
        let extension = &*extension(class);
        (!extension.data.is_null() && extension.data_type.assume_init() == TypeId::of::<T>())
            .then(|| Bound::from_borrowed_ptr(py, extension.data).cast_into_unchecked())
    }
}

/// What [`set_data`] gave this very class.
#[inline]
pub fn data<'py, T: 'static>(class: &Bound<'py, PyType>) -> Option<Bound<'py, T>> {
    // SAFETY: the layout is checked first.
    NATIVE_META.lays_out(class).then(|| unsafe { data_unchecked(class.py(), class.as_type_ptr()) })?
}

pub fn set_data<T: 'static>(class: &Bound<'_, PyType>, data: Bound<'_, T>) -> PyResult<()> {
    let extension = checked_extension(class)?;
    // SAFETY: the old value is released only after the new one is in place.
    unsafe {
        (*extension).data_type.write(TypeId::of::<T>());
        ffi::Py_XDECREF(std::mem::replace(&mut (*extension).data, data.into_ptr()));
    }
    Ok(())
}

/// A member descriptor that reads a slot at full speed and cannot write it.
///
/// It has a definition of its own: marking the class's definition read-only
/// would stop CPython from releasing the slot.
pub fn read_only_member<'py>(
    class: &Bound<'py, PyType>,
    name: &str,
    offset: Offset,
    doc: Option<&str>,
) -> PyResult<Bound<'py, PyAny>> {
    let extension = checked_extension(class)?;
    if !offset.fits(class) {
        return Err(PyTypeError::new_err(format!("the class has no slot for {name}")));
    }
    let text = (CString::new(name)?, doc.map(|doc| CString::new(doc.replace('\0', " "))).transpose()?);
    let definition = ffi::PyMemberDef {
        name: text.0.as_ptr(),
        type_code: ffi::Py_T_OBJECT_EX,
        offset: offset.bytes(),
        flags: ffi::Py_READONLY,
        doc: text.1.as_ref().map_or(ptr::null(), |doc| doc.as_ptr()),
    };
    // SAFETY: the descriptor keeps the class alive, and the class frees the
    // definition only when it is deallocated. The offset is one of its slots.
    unsafe {
        let earlier = (*extension).members.take();
        let member = (*extension).members.insert(Box::new(Member { definition, _text: text, earlier }));
        Bound::from_owned_ptr_or_err(
            class.py(),
            ffi::PyDescr_NewMember(class.as_type_ptr(), &raw mut member.definition),
        )
    }
}

pub fn create(py: Python<'_>, methods: Vec<Method>) -> PyResult<Bound<'_, PyType>> {
    // SAFETY: the functions below have their slots' signatures; the extension
    // follows `type`'s own fields, whose size is a multiple of a pointer's.
    let meta = unsafe {
        let size = ffi::PyType_Type.tp_basicsize.cast_unsigned() + size_of::<Extension>();
        TypeSpec::new(c"attrium._core.NativeMeta", size)
            .subclassable()
            .slot(ffi::Py_tp_traverse, traverse as *const ())
            .slot(ffi::Py_tp_clear, clear as *const ())
            .slot(ffi::Py_tp_dealloc, dealloc as *const ())
            .build(&py.get_type::<PyType>())?
    };
    Method::install(&meta, methods)?;
    super::heap_type::freeze(&meta);
    NATIVE_META.set(&meta);
    Ok(meta)
}

unsafe extern "C" fn traverse(class: *mut PyObject, visit: ffi::visitproc, arg: *mut c_void) -> c_int {
    // SAFETY: the collector passes one of our classes, which owns its data and its metaclass.
    unsafe {
        match visit_all(&[(*extension(class.cast())).data, ffi::Py_TYPE(class).cast()], visit, arg) {
            0 => ffi::PyType_Type.tp_traverse.map_or(0, |inherited| inherited(class, visit, arg)),
            answer => answer,
        }
    }
}

unsafe extern "C" fn clear(class: *mut PyObject) -> c_int {
    // SAFETY: the collector passes one of our classes.
    unsafe {
        ffi::Py_CLEAR(&raw mut (*extension(class.cast())).data);
        ffi::PyType_Type.tp_clear.map_or(0, |inherited| inherited(class))
    }
}

unsafe extern "C" fn dealloc(class: *mut PyObject) {
    // SAFETY: the extension is emptied before `type` frees the memory, and what
    // it held is released after, when no code can meet the dying class.
    unsafe {
        recording::forget(Python::assume_attached(), class);
        let meta = ffi::Py_TYPE(class);
        let Extension { data, mut members, .. } = extension(class.cast()).read();
        if let Some(inherited) = ffi::PyType_Type.tp_dealloc {
            inherited(class);
        }
        while let Some(member) = members {
            members = member.earlier;
        }
        ffi::Py_XDECREF(data);
        ffi::Py_DECREF(meta.cast());
    }
}
