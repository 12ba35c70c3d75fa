//! The native base of every model. This file has its memory.

mod lifetime;
mod slots;

use std::ptr;

use pyo3::PyClass;
use pyo3::exceptions::PyTypeError;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyTuple, PyType};

pub use self::slots::{
    Behaviour, create, is_made_natively, seal_base, speed_up_calls, speed_up_comparisons, speed_up_memory,
};
use super::class;
use super::heap_type::StaticType;
use super::meta::data_unchecked;

static MODEL_BASE: StaticType = StaticType::new();

#[repr(C)]
struct Header {
    object: PyObject,
    /// The state object's address, if there is one, with the [`Phase`] in its low bits.
    word: usize,
    weak_list: *mut PyObject,
}

const PHASE_BITS: usize = 3;

/// How far an object is through its construction.
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub enum Phase {
    Built = 0,
    /// Allocated, with no `__init__` begun.
    #[default]
    Fresh = 1,
    Building = 2,
    /// Its invariants are running for the first time.
    Checking = 3,
}

/// Where an object slot lies in a model.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Offset(isize);

impl Offset {
    /// The slot that a member descriptor of a model class stands for.
    pub fn of_member(descriptor: &Bound<'_, PyAny>) -> Option<Self> {
        // SAFETY: the descriptor's type is checked before its fields are read.
        unsafe {
            if !super::recording::is_member(descriptor) {
                return None;
            }
            let member = &*(*descriptor.as_ptr().cast::<ffi::PyMemberDescrObject>()).d_member;
            (member.type_code == ffi::Py_T_OBJECT_EX && member.offset >= size_of::<Header>().cast_signed())
                .then_some(Self(member.offset))
        }
    }

    pub(super) fn bytes(self) -> isize {
        self.0
    }

    pub(super) fn fits(self, class: &Bound<'_, PyType>) -> bool {
        // SAFETY: plain reads of a live class.
        unsafe {
            ffi::PyType_IsSubtype(class.as_type_ptr(), MODEL_BASE.raw()) != 0
                && self.0 < (*class.as_type_ptr()).tp_basicsize
        }
    }
}

/// An object known to have a model's layout: the header, then only object slots.
#[repr(transparent)]
#[derive(Clone)]
pub struct Instance<'py>(Bound<'py, PyAny>);

impl<'py> Instance<'py> {
    #[inline]
    pub fn of<'a>(obj: &'a Bound<'py, PyAny>) -> Option<&'a Self> {
        // SAFETY: a plain read of a live class. Only model classes have this deallocator, and most of them do.
        let is_obvious = unsafe { (*obj.get_type_ptr()).tp_dealloc }
            .is_some_and(|own| own as usize == lifetime::dealloc as *const () as usize);
        // SAFETY: the layout is checked first.
        (is_obvious || MODEL_BASE.lays_out(obj)).then(|| unsafe { Self::assume(obj) })
    }

    /// # Safety
    /// `obj` is an instance of the native base.
    #[inline]
    unsafe fn assume<'a>(obj: &'a Bound<'py, PyAny>) -> &'a Self {
        // SAFETY: `Instance` is a transparent wrapper.
        unsafe { &*ptr::from_ref(obj).cast() }
    }

    /// An object with every slot empty. Abstract classes are refused.
    pub fn allocate(class: &Bound<'py, PyType>) -> PyResult<Self> {
        let py = class.py();
        // SAFETY: `object.__new__` raises the usual error for an abstract class and
        // otherwise returns zeroed memory of the class's size; the layout is checked after.
        let obj = unsafe {
            let new = ffi::PyBaseObject_Type.tp_new.filter(|_| is_model_class(class));
            let new = new.ok_or_else(|| PyTypeError::new_err("expected a Model class"))?;
            Bound::from_owned_ptr_or_err(py, new(class.as_type_ptr(), PyTuple::empty(py).as_ptr(), ptr::null_mut()))?
        };
        let instance = Self::of(&obj).ok_or_else(|| PyTypeError::new_err("expected a Model class"))?;
        instance.set_phase(Phase::Fresh);
        Ok(Self(obj))
    }

    /// The same, without the checks of `object.__new__`. `None` for a class that needs them.
    #[inline]
    pub fn allocate_quickly(class: &Bound<'py, PyType>) -> Option<PyResult<Self>> {
        (MODEL_BASE.lays_out_class(class.as_type_ptr()) && !class::is_abstract(class)).then(|| {
            // SAFETY: the class has a model's layout, and the call gives a new reference or sets an error.
            unsafe { Bound::from_owned_ptr_or_err(class.py(), super::memory::allocate(class.as_type_ptr())) }.map(Self)
        })
    }

    #[inline]
    pub fn into_object(self) -> Bound<'py, PyAny> {
        self.0
    }

    #[inline]
    pub fn object(&self) -> &Bound<'py, PyAny> {
        &self.0
    }

    #[inline]
    pub fn class_data<T: 'static>(&self) -> Option<Bound<'py, T>> {
        // SAFETY: the base is an instance of the native metaclass, so each subclass is too.
        unsafe { data_unchecked(self.0.py(), self.0.get_type_ptr()) }
    }

    #[inline]
    fn word(&self) -> usize {
        // SAFETY: the object starts with a `Header`.
        unsafe { (*self.0.as_ptr().cast::<Header>()).word }
    }

    #[inline]
    fn set_word(&self, word: usize) {
        // SAFETY: the object starts with a `Header`.
        unsafe { (*self.0.as_ptr().cast::<Header>()).word = word };
    }

    /// Built, and with no state object: nothing can care about a write.
    #[inline]
    pub fn is_bare(&self) -> bool {
        self.word() == 0
    }

    /// Being built, and with no state object.
    #[inline]
    pub fn is_bare_and_building(&self) -> bool {
        self.word() == Phase::Building as usize
    }

    #[inline]
    pub fn phase(&self) -> Phase {
        match self.word() & PHASE_BITS {
            0 => Phase::Built,
            1 => Phase::Fresh,
            2 => Phase::Building,
            _ => Phase::Checking,
        }
    }

    #[inline]
    pub fn set_phase(&self, phase: Phase) {
        self.set_word(self.word() & !PHASE_BITS | phase as usize);
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of a cached read")]
    pub fn borrow_state<T: PyClass>(&self) -> Option<Borrowed<'_, 'py, T>> {
        // SAFETY: the word holds null or a reference, which the object gives up only once nothing can reach it.
        let state = unsafe { Borrowed::from_ptr_or_opt(self.0.py(), state_pointer(self.word())) };
        // SAFETY: the class is checked first.
        state.filter(|state| state.is_exact_instance_of::<T>()).map(|state| unsafe { state.cast_unchecked() })
    }

    #[inline]
    pub fn state<T: PyClass>(&self) -> Option<Bound<'py, T>> {
        self.borrow_state().map(Borrowed::to_owned)
    }

    /// Keeps `state` unless the object already has one.
    pub fn offer_state<T: PyClass>(&self, state: Bound<'py, T>) {
        if state_pointer(self.word()).is_null() {
            self.set_word(self.word() | state.into_ptr().expose_provenance());
        }
    }

    /// `None` where a reassigned `__class__` has left the offset outside the object.
    #[inline]
    fn slot(&self, offset: Offset) -> Option<*mut *mut PyObject> {
        // SAFETY: the offset is past the header and, once checked, inside the object.
        unsafe {
            (offset.0 < (*self.0.get_type_ptr()).tp_basicsize).then(|| self.0.as_ptr().byte_offset(offset.0).cast())
        }
    }

    #[inline]
    pub fn get(&self, offset: Offset) -> Option<Bound<'py, PyAny>> {
        // SAFETY: a slot holds null or a reference that the object owns.
        unsafe { Bound::from_borrowed_ptr_or_opt(self.0.py(), *self.slot(offset)?) }
    }

    /// The only write to a slot. The old value is handed back, to be released afterwards.
    #[inline]
    pub fn swap(&self, offset: Offset, value: Option<Bound<'py, PyAny>>) -> Option<Bound<'py, PyAny>> {
        let slot = self.slot(offset)?;
        // SAFETY: ownership of one reference goes in and of one comes out.
        unsafe {
            Bound::from_owned_ptr_or_opt(self.0.py(), slot.replace(value.map_or(ptr::null_mut(), Bound::into_ptr)))
        }
    }
}

#[inline]
fn state_pointer(word: usize) -> *mut PyObject {
    ptr::with_exposed_provenance_mut(word & !PHASE_BITS)
}

pub fn base(py: Python<'_>) -> Bound<'_, PyType> {
    MODEL_BASE.get(py)
}

pub fn is_model_class(class: &Bound<'_, PyType>) -> bool {
    class::derives_from(class, &base(class.py()))
}
