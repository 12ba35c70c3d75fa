//! The functions that each supported CPython exports and PyO3 does not declare.

use pyo3::ffi::{PyObject, PyTypeObject};

include!(concat!(env!("OUT_DIR"), "/from_cpython.rs"));

from_cpython! {
    /// No public function searches the MRO through the method cache without binding what it finds.
    pub fn _PyType_Lookup(class: *mut PyTypeObject, name: *mut PyObject) -> *mut PyObject;
    pub fn PyMethod_New(function: *mut PyObject, obj: *mut PyObject) -> *mut PyObject;
    pub fn PyInstanceMethod_New(function: *mut PyObject) -> *mut PyObject;
    #[cfg(all(target_os = "linux", target_env = "gnu", not(target_arch = "arm"), not(Py_3_14)))]
    #[cfg_attr(not(Py_3_13), link_name = "_Py_IsFinalizing")]
    pub safe fn Py_IsFinalizing() -> std::ffi::c_int;
}
