//! How a model is traversed, cleared and freed.

use std::ffi::{c_int, c_void};

use pyo3::ffi::{self, PyObject};

use super::{Header, MODEL_BASE, PHASE_BITS, state_pointer};
use crate::ffi::heap_type::visit_all;
use crate::ffi::memory;

pub(super) unsafe extern "C" fn traverse(this: *mut PyObject, visit: ffi::visitproc, arg: *mut c_void) -> c_int {
    // SAFETY: the object owns its state, its slots and its class. CPython has reported
    // the slots that classes with its own function added, and the base has ours.
    unsafe {
        let mut class = ffi::Py_TYPE(this);
        while (*class).tp_traverse.map(|it| it as usize)
            != (*(*MODEL_BASE.raw()).tp_base).tp_traverse.map(|it| it as usize)
        {
            class = (*class).tp_base;
        }
        match memory::visit_slots(memory::slots(this, class, size_of::<Header>()), visit, arg) {
            0 => visit_all(&[state_pointer((*this.cast::<Header>()).word), ffi::Py_TYPE(this).cast()], visit, arg),
            answer => answer,
        }
    }
}

pub(super) unsafe extern "C" fn clear(this: *mut PyObject) -> c_int {
    // SAFETY: the word is emptied before the state is released.
    unsafe {
        let word = &raw mut (*this.cast::<Header>()).word;
        ffi::Py_XDECREF(state_pointer(word.replace(*word & PHASE_BITS)));
    }
    0
}

pub(super) unsafe extern "C" fn dealloc(this: *mut PyObject) {
    // SAFETY: CPython passes a dead model. Once untracked, nothing can reach it, so it can wait.
    unsafe {
        ffi::PyObject_GC_UnTrack(this.cast());
        if (*ffi::Py_TYPE(this)).tp_finalize.is_some() || !(*this.cast::<Header>()).weak_list.is_null() {
            memory::unless_too_deep(this, notify_and_free);
        } else {
            empty_and_free(this);
        }
    }
}

/// The finaliser and the callbacks of weak references may free further models.
unsafe extern "C" fn notify_and_free(this: *mut PyObject) {
    // SAFETY: the object is dead and untracked. It has to be tracked while a finaliser can bring it back, and that runs only once.
    unsafe {
        if (*ffi::Py_TYPE(this)).tp_finalize.is_some() {
            ffi::PyObject_GC_Track(this.cast());
            if ffi::PyObject_CallFinalizerFromDealloc(this) < 0 {
                return;
            }
            ffi::PyObject_GC_UnTrack(this.cast());
        }
        if !(*this.cast::<Header>()).weak_list.is_null() {
            ffi::PyObject_ClearWeakRefs(this);
        }
        empty_and_free(this);
    }
}

/// # Safety
/// `this` is a dead, untracked model with no weak references.
#[inline]
unsafe fn empty_and_free(this: *mut PyObject) {
    // SAFETY: it is all slots after its header. Where CPython's deallocator ran first, some are empty already.
    unsafe {
        memory::slots(this, ffi::Py_TYPE(this), size_of::<Header>()).for_each(|slot| memory::release(slot));
        memory::release(&mut state_pointer((&raw mut (*this.cast::<Header>()).word).replace(0)));
        memory::free(this);
    }
}
