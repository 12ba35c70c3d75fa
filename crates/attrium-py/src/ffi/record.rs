//! A class of immutable objects with `N` named values, cheap to make and to read.

use std::ffi::{CStr, c_int, c_void};

use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::heap_type::{StaticType, TypeSpec, freeze};
use super::{Method, memory};

const START: usize = size_of::<PyObject>();

/// A native class whose instances are a fixed row of references.
pub struct RecordClass<const N: usize>(StaticType);

impl<const N: usize> RecordClass<N> {
    pub const fn new() -> Self {
        Self(StaticType::new())
    }

    /// `constructor` becomes `__new__`. `finish` sees the class before it is closed to changes.
    pub fn create<'py>(
        &self,
        name: &'static CStr,
        doc: &'static CStr,
        members: [&'static CStr; N],
        methods: Vec<Method>,
        constructor: &Bound<'py, PyAny>,
        finish: impl FnOnce(&Bound<'py, PyType>) -> PyResult<()>,
    ) -> PyResult<Bound<'py, PyType>> {
        let py = constructor.py();
        let mut spec = TypeSpec::new(name, START + N * size_of::<*mut PyObject>())
            .slot(ffi::Py_tp_doc, doc.as_ptr().cast())
            .slot(ffi::Py_tp_traverse, traverse as *const ())
            .slot(ffi::Py_tp_dealloc, dealloc as *const ());
        for (index, member) in members.into_iter().enumerate() {
            spec = spec.read_only(member, START + index * size_of::<*mut PyObject>());
        }
        // SAFETY: the functions below have their slots' signatures.
        let class = unsafe { spec.build(&py.get_type::<PyAny>())? };
        Method::install(&class, methods)?;
        class.setattr("__new__", constructor)?;
        finish(&class)?;
        freeze(&class);
        self.0.set(&class);
        Ok(class)
    }

    /// Replaces a value that stands for one not worked out yet. `None` for an object of another class.
    pub fn resolve<'py>(
        &self,
        record: &Bound<'py, PyAny>,
        index: usize,
        value: Bound<'py, PyAny>,
    ) -> Option<Bound<'py, PyAny>> {
        // SAFETY: the class and the index are checked. One reference goes in and one comes out.
        (record.get_type_ptr() == self.0.raw() && index < N).then(|| unsafe {
            let slot = record.as_ptr().add(1).cast::<*mut PyObject>().add(index);
            Bound::from_owned_ptr_or_opt(record.py(), slot.replace(value.into_ptr()))
        })?
    }

    #[inline]
    pub fn make<'py>(&self, py: Python<'py>, values: [Bound<'py, PyAny>; N]) -> PyResult<Bound<'py, PyAny>> {
        let class = self.0.get(py);
        // SAFETY: the class has `N` empty slots, each of which takes over a reference.
        unsafe {
            let this = Bound::from_owned_ptr_or_err(py, memory::allocate(class.as_type_ptr()))?;
            this.as_ptr().add(1).cast::<[*mut PyObject; N]>().write(values.map(Bound::into_ptr));
            Ok(this)
        }
    }
}

/// As with a tuple, a cycle through a record also passes through something that the collector can clear.
unsafe extern "C" fn traverse(this: *mut PyObject, visit: ffi::visitproc, arg: *mut c_void) -> c_int {
    // SAFETY: the record owns its values. Its class is never freed.
    unsafe { memory::visit_slots(memory::slots(this, ffi::Py_TYPE(this), START), visit, arg) }
}

unsafe extern "C" fn dealloc(this: *mut PyObject) {
    // SAFETY: CPython passes a dead record, which is all slots after its header.
    unsafe {
        ffi::PyObject_GC_UnTrack(this.cast());
        memory::slots(this, ffi::Py_TYPE(this), START).for_each(|slot| memory::release(slot));
        memory::free(this);
    }
}
