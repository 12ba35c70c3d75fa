//! Looks inside CPython's own objects, for `explain` and `trace`. Nothing here runs Python code.

use std::ffi::c_int;

use attrium_lookup::{Descriptor, Protocol};
use pyo3::ffi::{self, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::object;
use super::undeclared::PyInstanceMethod_New;

/// `dict.get(name)`, without the `__eq__` of any odd key.
#[inline]
pub fn quiet_get<'py>(dict: &Bound<'py, PyDict>, name: &Bound<'py, PyString>) -> Option<Bound<'py, PyAny>> {
    // SAFETY: a dict's keys begin with a count and three bytes, the last of which is zero unless each key is a plain `str`.
    let has_odd_keys =
        unsafe { *(*dict.as_ptr().cast::<ffi::PyDictObject>()).ma_keys.cast::<u8>().add(size_of::<isize>() + 2) == 0 };
    if !has_odd_keys {
        return dict.get_item(name).ok()?;
    }
    dict.iter().find(|(key, _)| key.cast().is_ok_and(|key| object::str_equal(key, name))).map(|(_, value)| value)
}

/// The shape of a value whose class is one of CPython's descriptors, or is no descriptor at all.
#[inline]
pub fn builtin_descriptor(value: &Bound<'_, PyAny>) -> Option<Descriptor> {
    let class = value.get_type_ptr();
    let is = |other: *mut PyTypeObject| class == other;
    // SAFETY: a descriptor's class is checked before its definition, which outlives it, is read.
    unsafe {
        Some(match () {
            () if value.is_none() => Descriptor::None,
            () if !object::has_getter(value) && !object::has_setter(value) => Descriptor::Plain,
            () if is(&raw mut ffi::PyFunction_Type)
                || is(&raw mut ffi::PyMethodDescr_Type)
                || is(&raw mut ffi::PyWrapperDescr_Type) =>
            {
                Descriptor::Function
            }
            () if is(&raw mut ffi::PyClassMethod_Type) || is(&raw mut ffi::PyClassMethodDescr_Type) => {
                Descriptor::ClassMethod
            }
            () if is(&raw mut ffi::PyStaticMethod_Type) => Descriptor::StaticMethod,
            () if super::recording::is_member(value) => {
                let member = (*value.as_ptr().cast::<ffi::PyMemberDescrObject>()).d_member;
                Descriptor::Slot { writable: (*member).flags & ffi::Py_READONLY == 0 }
            }
            () if is(&raw mut ffi::PyGetSetDescr_Type) => {
                let settable = (*(*value.as_ptr().cast::<ffi::PyGetSetDescrObject>()).d_getset).set.is_some();
                Descriptor::Property { settable, deletable: settable }
            }
            () if is(&raw mut ffi::PyProperty_Type) => {
                let has = |accessor| value.getattr(accessor).is_ok_and(|accessor| !accessor.is_none());
                let py = value.py();
                Descriptor::Property {
                    settable: has(crate::ffi::intern!(py, "fset")),
                    deletable: has(crate::ffi::intern!(py, "fdel")),
                }
            }
            () => return None,
        })
    }
}

/// The built-in rules that a slot wrapper such as `dict.__getattribute__` really runs for instances of `class`.
#[inline]
pub fn wrapped_protocol(class: &Bound<'_, PyType>, hook: &Bound<'_, PyAny>) -> Option<Protocol> {
    // SAFETY: the wrapper's class is checked first; the rest are plain reads of static classes.
    unsafe {
        if hook.get_type_ptr() != &raw mut ffi::PyWrapperDescr_Type {
            return None;
        }
        let wrapper = &*hook.as_ptr().cast::<ffi::PyWrapperDescrObject>();
        let wraps = |source: *mut PyTypeObject| {
            let wrapped = Some(wrapper.d_wrapped.addr());
            wrapped == (*source).tp_getattro.map(|it| it as usize)
                || wrapped == (*source).tp_setattro.map(|it| it as usize)
        };
        let sources = [
            (&raw mut ffi::PyBaseObject_Type, Protocol::Object),
            (&raw mut ffi::PyType_Type, Protocol::Type),
            (&raw mut ffi::PySuper_Type, Protocol::Super),
            (&raw mut ffi::PyModule_Type, Protocol::Module),
        ];
        let fits = ffi::PyType_IsSubtype(class.as_type_ptr(), wrapper.d_common.d_type) != 0;
        // PySide puts a function of its own in the slot of all modules, which ends in the one that is wrapped.
        if wrapper.d_common.d_type == &raw mut ffi::PyModule_Type
            && ffi::PyUnicode_CompareWithASCIIString(wrapper.d_common.d_name, c"__getattribute__".as_ptr()) == 0
        {
            return fits.then_some(Protocol::Module);
        }
        sources.into_iter().find(|(source, _)| fits && wraps(*source)).map(|(_, protocol)| protocol)
    }
}

/// Makes a callable bind as a function does.
pub fn as_method<'py>(callable: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    // SAFETY: a live argument; the call gives a new reference or sets an error.
    unsafe { Bound::from_owned_ptr_or_err(callable.py(), PyInstanceMethod_New(callable.as_ptr())) }
}

/// Where the running Python code is. Its line is worked out only when asked for.
pub struct CallSite {
    code: Py<PyAny>,
    offset: c_int,
}

impl CallSite {
    #[inline]
    pub fn current(py: Python<'_>) -> Option<Self> {
        // SAFETY: the frame is borrowed or null, and its code is a new reference.
        unsafe {
            let frame = ffi::PyEval_GetFrame();
            (!frame.is_null()).then(|| Self {
                code: Bound::from_owned_ptr(py, ffi::PyFrame_GetCode(frame).cast()).unbind(),
                offset: ffi::PyFrame_GetLasti(frame),
            })
        }
    }

    pub fn code(&self) -> &Py<PyAny> {
        &self.code
    }

    pub fn line(&self, _py: Python<'_>) -> c_int {
        // SAFETY: a live code object, and an offset that came from it.
        unsafe { ffi::PyCode_Addr2Line(self.code.as_ptr().cast(), self.offset) }
    }

    pub fn copy(&self, py: Python<'_>) -> Self {
        Self { code: self.code.clone_ref(py), offset: self.offset }
    }
}
