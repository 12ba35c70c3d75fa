//! Birth and death of objects that end in a run of object slots.

use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU8, Ordering::Relaxed};

use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::GilCell;
use super::thread_state::SwitchStamp;

const WORD: usize = size_of::<*mut PyObject>();
/// Objects of fewer words than this are recycled.
const SIZES: usize = 24;
const SPARES_PER_SIZE: u8 = 64;
/// The flags of a managed weak list and a managed dict.
const PREHEADER: std::ffi::c_ulong = 1 << 3 | 1 << 4;
const MAX_RELEASE_DEPTH: u32 = 40;

/// Dead objects of one size, chained through the word after their header. The GIL orders the changes.
struct Spares {
    first: AtomicPtr<PyObject>,
    count: AtomicU8,
}

static SPARES: [Spares; SIZES] =
    [const { Spares { first: AtomicPtr::new(ptr::null_mut()), count: AtomicU8::new(0) } }; SIZES];

thread_local! {
    /// How deep the releases of one greenlet are inside each other. Another, with another stamp, starts from nothing.
    static RELEASE_DEPTH: Cell<Option<(SwitchStamp, u32)>> = const { Cell::new(None) };
    /// How many releases are under way in all of them, and whether any has been postponed.
    static RELEASES: Cell<(u32, bool)> = const { Cell::new((0, false)) };
    static POSTPONED: RefCell<Vec<(*mut PyObject, ffi::destructor)>> = const { RefCell::new(Vec::new()) };
}

/// The words from byte `start` to the end of an instance of `class`.
///
/// # Safety
/// `this` is at least as large as an instance of the live `class`.
#[inline]
pub(super) unsafe fn slots(
    this: *mut PyObject,
    class: *mut PyTypeObject,
    start: usize,
) -> impl Iterator<Item = *mut *mut PyObject> {
    // SAFETY: a plain read of a live class.
    let words = unsafe { (*class).tp_basicsize }.cast_unsigned() / WORD;
    (start / WORD..words).map(move |index| this.cast::<*mut PyObject>().wrapping_add(index))
}

/// # Safety
/// `class` is live. A managed dict lies before the object, so its block has another size.
#[inline]
unsafe fn spares_for(class: *mut PyTypeObject) -> Option<&'static Spares> {
    // SAFETY: plain reads of a live class.
    unsafe { SPARES.get((*class).tp_basicsize.cast_unsigned() / WORD).filter(|_| (*class).tp_flags & PREHEADER == 0) }
}

/// As `PyType_GenericAlloc`.
///
/// # Safety
/// `class` is a live heap type of fixed size that the collector knows, with its weak list inside.
#[inline]
pub(super) unsafe fn allocate(class: *mut PyTypeObject) -> *mut PyObject {
    // SAFETY: a spare is an untracked block of this size, zero but for its header and its link.
    unsafe {
        let Some(spares) = spares_for(class).filter(|spares| spares.count.load(Relaxed) > 0) else {
            return ffi::PyType_GenericAlloc(class, 0);
        };
        let this = spares.first.load(Relaxed);
        spares.first.store(this.add(1).cast::<*mut PyObject>().replace(ptr::null_mut()), Relaxed);
        spares.count.store(spares.count.load(Relaxed) - 1, Relaxed);
        ffi::PyObject_Init(this, class);
        ffi::PyObject_GC_Track(this.cast());
        this
    }
}

/// Frees the object and releases its class. The collector's mark on a finalised object would outlive it in a spare.
///
/// # Safety
/// `this` came from [`allocate`] or `PyType_GenericAlloc`, is dead and untracked, and is zero after its header.
#[inline]
pub(super) unsafe fn free(this: *mut PyObject) {
    // SAFETY: the caller's promise. Each of our objects has a word after its header.
    unsafe {
        let class = ffi::Py_TYPE(this);
        match spares_for(class) {
            Some(spares) if spares.count.load(Relaxed) < SPARES_PER_SIZE && ffi::PyObject_GC_IsFinalized(this) == 0 => {
                this.add(1).cast::<*mut PyObject>().write(spares.first.load(Relaxed));
                spares.first.store(this, Relaxed);
                spares.count.store(spares.count.load(Relaxed) + 1, Relaxed);
            }
            _ => ffi::PyObject_GC_Del(this.cast()),
        }
        ffi::Py_DECREF(class.cast());
    }
}

/// Empties a slot, without letting a long chain of objects overflow the stack.
///
/// # Safety
/// `slot` holds null or an owned reference, and the thread holds the GIL.
#[inline]
pub(super) unsafe fn release(slot: *mut *mut PyObject) {
    // SAFETY: the caller's promise.
    unsafe {
        let value = slot.replace(ptr::null_mut());
        if value.is_null() {
        } else if ffi::Py_REFCNT(value) == 1
            && ffi::PyFloat_CheckExact(value) | ffi::PyLong_CheckExact(value) | ffi::PyUnicode_CheckExact(value) == 0
        {
            unless_too_deep(value, ffi::Py_DecRef);
        } else {
            ffi::Py_DECREF(value);
        }
    }
}

/// Runs `finish` on the object now or, deep inside other releases, once those have unwound.
///
/// # Safety
/// The thread holds the GIL, and `finish` may be called once on `obj`, at any later time.
#[inline(never)]
pub(super) unsafe fn unless_too_deep(obj: *mut PyObject, finish: ffi::destructor) {
    // SAFETY: the caller holds the GIL.
    let py = unsafe { Python::assume_attached() };
    let (stamp, (open, has_postponed)) = (SwitchStamp::now(py), RELEASES.get());
    let depth = RELEASE_DEPTH.get().filter(|(known, _)| *known == stamp).map_or(0, |(_, depth)| depth);
    // Finalisers that switch greenlets hide their depth from the count, but not from the stack.
    let is_too_deep = depth >= MAX_RELEASE_DEPTH || (open > depth && !super::stack::has_room(py));
    if is_too_deep && POSTPONED.try_with(|all| all.borrow_mut().push((obj, finish))).is_ok() {
        return RELEASES.set((open, true));
    }
    RELEASES.set((open + 1, has_postponed));
    let mut next = Some((obj, finish));
    while let Some((obj, finish)) = next {
        RELEASE_DEPTH.set(Some((SwitchStamp::now(py), depth + 1)));
        // SAFETY: the caller's promise, which was made for each postponed object too.
        unsafe { finish(obj) };
        next = if depth == 0 && RELEASES.get().1 { next_postponed() } else { None };
    }
    RELEASE_DEPTH.set((depth > 0).then(|| (SwitchStamp::now(py), depth)));
    RELEASES.set((RELEASES.get().0 - 1, RELEASES.get().1));
}

#[cold]
fn next_postponed() -> Option<(*mut PyObject, ffi::destructor)> {
    let next = POSTPONED.try_with(|all| all.borrow_mut().pop()).ok().flatten();
    RELEASES.set((RELEASES.get().0, next.is_some()));
    next
}

/// PyO3's deallocators, by the address of their class.
static DEALLOCATORS: GilCell<Vec<(usize, ffi::destructor)>> = GilCell::new(Vec::new());

/// Lets a long chain of instances of a PyO3 class be freed, which its own deallocator does by plain recursion.
pub fn limit_release_depth(class: &Bound<'_, PyType>) {
    // SAFETY: the new deallocator ends in the old one, and suits a class that the collector knows and that has no weak list.
    unsafe {
        let raw = class.as_type_ptr();
        assert!(ffi::PyType_IS_GC(raw) != 0 && (*raw).tp_weaklistoffset == 0);
        let own = (*raw).tp_dealloc.replace(limited_dealloc);
        DEALLOCATORS.with(class.py(), |all| all.extend(own.map(|own| (raw.addr(), own))));
    }
}

unsafe extern "C" fn limited_dealloc(this: *mut PyObject) {
    // SAFETY: once untracked, nothing can reach the dead object, so it can wait.
    unsafe {
        ffi::PyObject_GC_UnTrack(this.cast());
        let mut classes = std::iter::successors(Some(ffi::Py_TYPE(this)), |class| {
            Some((**class).tp_base).filter(|base| !base.is_null())
        });
        let own = DEALLOCATORS.peek(Python::assume_attached(), |all| {
            classes.find_map(|class| all.iter().find(|it| it.0 == class.addr())).copied()
        });
        own.inspect(|(_, own)| unless_too_deep(this, *own));
    }
}

/// Reports the values that can be part of a cycle.
///
/// # Safety
/// Called from `tp_traverse` with its `visit` and `arg`, and slots that the object owns.
#[inline]
pub(super) unsafe fn visit_slots(
    slots: impl Iterator<Item = *mut *mut PyObject>,
    visit: ffi::visitproc,
    arg: *mut c_void,
) -> c_int {
    for slot in slots {
        // SAFETY: the caller's promise.
        unsafe {
            if !(*slot).is_null() && ffi::PyType_IS_GC(ffi::Py_TYPE(*slot)) != 0 {
                let answer = visit(*slot, arg);
                if answer != 0 {
                    return answer;
                }
            }
        }
    }
    0
}
