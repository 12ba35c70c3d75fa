//! Makes the slot reads of model classes visible while tracked functions run, and free of cost otherwise.
//!
//! CPython turns a read through an exact member descriptor into a plain load, which calls nothing. So a class is
//! switched *on* by moving its descriptors to a subclass of `member_descriptor` that reports each read, and *off* by
//! moving them back. The descriptors stay the same objects, so nothing that inspects or pickles the class is affected.

use std::ptr;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::boundary::{catching, status, view, view_optional};
use super::heap_type::StaticType;
use super::meta::{self, NATIVE_META};
use super::model::Instance;
use super::{GilCell, class, fast_path};

/// A class is switched off after this many reads with no tracked run among them.
const IDLE_READS: u32 = 8_192;
/// Each switch costs one of the interpreter's 2³² version tags. After a first allowance there is one per interval.
const FREE_SWITCHES: u32 = 200_000;
const SWITCH_INTERVAL: Duration = Duration::from_millis(20);

static RECORDING_MEMBER: StaticType = StaticType::new();
/// How many tracked runs are open, over all threads. The GIL orders the changes.
static OPEN_RUNS: AtomicU32 = AtomicU32::new(0);
/// How many outermost tracked runs there have been.
static EPOCH: AtomicU64 = AtomicU64::new(0);
/// The addresses of the classes that are off. A class takes itself out when it is freed.
static OFF: GilCell<FxHashSet<usize>> = GilCell::new(FxHashSet::with_hasher(FxBuildHasher));
static SWITCHES: GilCell<(u32, Option<Instant>)> = GilCell::new((0, None));

/// How many reads a class has served since the last tracked run. All zeroes is a valid start.
pub(super) struct IdleReads {
    epoch: u64,
    count: u32,
}

/// Is told of each slot read while a tracked run is open in any thread.
pub trait Recorder {
    /// The common case of both methods below, under the rules of a fast path. `false` means that nothing was done.
    fn try_record<'py>(obj: &Instance<'py>, name: &Bound<'py, PyString>, value: &Bound<'py, PyAny>) -> bool;
    fn record<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<()>;
    /// Follows [`Self::record`] where the slot holds something.
    fn record_value(value: &Bound<'_, PyAny>) -> PyResult<()>;
}

/// Whether a read may have to be recorded.
#[inline]
pub fn is_recording() -> bool {
    OPEN_RUNS.load(Relaxed) != 0
}

/// Keeps every class on while it lives.
pub struct OpenRun(());

impl OpenRun {
    #[inline]
    pub fn new(py: Python<'_>) -> PyResult<Self> {
        let open = OPEN_RUNS.load(Relaxed);
        OPEN_RUNS.store(open + 1, Relaxed);
        let run = Self(());
        if open == 0 {
            EPOCH.store(EPOCH.load(Relaxed) + 1, Relaxed);
            if OFF.with(py, |off| !off.is_empty()) {
                switch_all_on(py)?;
            }
        }
        Ok(run)
    }
}

impl Drop for OpenRun {
    #[inline]
    fn drop(&mut self) {
        OPEN_RUNS.store(OPEN_RUNS.load(Relaxed) - 1, Relaxed);
    }
}

/// For a model class that has been given descriptors whose slots can change.
pub fn enrol(class: &Bound<'_, PyType>) -> PyResult<()> {
    if NATIVE_META.lays_out(class) {
        OFF.with(class.py(), |off| off.insert(class.as_ptr().expose_provenance()));
    }
    if is_recording() { switch_all_on(class.py()) } else { Ok(()) }
}

pub(super) fn forget(py: Python<'_>, class: *mut PyObject) {
    OFF.with(py, |off| off.remove(&class.addr()));
}

/// Whether it is a member descriptor, on or off.
#[inline]
pub(super) fn is_member(value: &Bound<'_, PyAny>) -> bool {
    value.get_type_ptr() == &raw mut ffi::PyMemberDescr_Type || value.get_type_ptr() == RECORDING_MEMBER.raw()
}

#[cold]
fn switch_all_on(py: Python<'_>) -> PyResult<()> {
    let hold = |address| {
        let class = ptr::with_exposed_provenance_mut::<PyObject>(address);
        // SAFETY: the set has only classes that are not freed yet. One that is about to be must not be revived.
        unsafe { (ffi::Py_REFCNT(class) > 0).then(|| Bound::from_borrowed_ptr(py, class).cast_into_unchecked()) }
    };
    let classes: Vec<Bound<'_, PyType>> = OFF.take(py).into_iter().filter_map(hold).collect();
    for class in &classes {
        move_members(class, RECORDING_MEMBER.raw());
        // SAFETY: a live class. This undoes each read that was specialised for it or for a subclass.
        unsafe { ffi::PyType_Modified(class.as_type_ptr()) };
    }
    classes.iter().try_for_each(class::renew_version_allowance)
}

/// CPython specialises the reads again by itself, so this spends no version tag.
#[cold]
fn switch_off(class: &Bound<'_, PyType>) {
    let is_allowed = SWITCHES.with(class.py(), |(count, latest)| {
        let is_allowed = *count < FREE_SWITCHES || latest.is_none_or(|latest| latest.elapsed() >= SWITCH_INTERVAL);
        if is_allowed {
            (*count, *latest) = (count.saturating_add(1), Some(Instant::now()));
        }
        is_allowed
    });
    if is_allowed {
        move_members(class, &raw mut ffi::PyMemberDescr_Type);
        OFF.with(class.py(), |off| off.insert(class.as_ptr().expose_provenance()));
    }
}

/// Gives each field's descriptor that the class has made the class `kind`.
fn move_members(class: &Bound<'_, PyType>, kind: *mut PyTypeObject) {
    for member in class::Namespace::of(class).values().filter(is_member) {
        // SAFETY: both kinds have one layout, and neither is a heap type, so their instances do not own them.
        unsafe {
            let member = member.as_ptr().cast::<ffi::PyMemberDescrObject>();
            if (*member).d_common.d_type == class.as_type_ptr()
                && (*(*member).d_member).type_code == ffi::Py_T_OBJECT_EX
            {
                (*member.cast::<PyObject>()).ob_type = kind;
            }
        }
    }
}

pub fn create_class<R: Recorder>(py: Python<'_>) -> PyResult<()> {
    // SAFETY: a zeroed type object is how a static type starts. It is never freed, and inherits all but one slot.
    unsafe {
        let class: &mut PyTypeObject = Box::leak(Box::new(std::mem::zeroed()));
        class.ob_base.ob_base = ffi::PyObject_HEAD_INIT;
        class.tp_name = c"member_descriptor".as_ptr();
        class.tp_flags = ffi::Py_TPFLAGS_DEFAULT | ffi::Py_TPFLAGS_DISALLOW_INSTANTIATION;
        class.tp_base = &raw mut ffi::PyMemberDescr_Type;
        class.tp_descr_get = Some(descr_get::<R>);
        // Inheriting would leave the subclass a `__doc__` of its own, which would hide each field's.
        class.tp_getset = ffi::PyMemberDescr_Type.tp_getset;
        status(py, ffi::PyType_Ready(class))?;
        RECORDING_MEMBER.set(view(py, &ptr::from_mut(class).cast()).cast_unchecked());
    }
    Ok(())
}

unsafe extern "C" fn descr_get<R: Recorder>(
    this: *mut PyObject,
    obj: *mut PyObject,
    class: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython passes a descriptor that `move_members` moved, so its class is one of ours and has an object slot
    // at the offset, and it passes a live object or null. The slot is read only from an instance of that class.
    unsafe {
        let member = this.cast::<ffi::PyMemberDescrObject>();
        let owner = (*member).d_common.d_type;
        if obj.is_null() || ffi::PyObject_TypeCheck(obj, owner) == 0 {
            return plain_get(this, obj, class);
        }
        let value = *obj.byte_offset((*(*member).d_member).offset).cast::<*mut PyObject>();
        if is_recording() {
            let py = Python::assume_attached();
            let name = view(py, &(*member).d_common.d_name).cast_unchecked();
            let parts = Instance::of(view(py, &obj)).zip(view_optional(py, &value)).filter(|_| fast_path::is_enabled());
            let is_done = parts.is_some_and(|(obj, value)| R::try_record(obj, name, value));
            return if is_done { ffi::Py_NewRef(value) } else { recorded_get::<R>(this, obj, class) };
        }
        let idle = &mut *meta::idle_reads(owner);
        let epoch = EPOCH.load(Relaxed);
        idle.count = if std::mem::replace(&mut idle.epoch, epoch) == epoch { idle.count + 1 } else { 0 };
        if value.is_null() || idle.count >= IDLE_READS { rare_get(this, obj, class) } else { ffi::Py_NewRef(value) }
    }
}

/// # Safety
/// The arguments are those of `tp_descr_get` for a member descriptor.
#[inline]
unsafe fn plain_get(this: *mut PyObject, obj: *mut PyObject, class: *mut PyObject) -> *mut PyObject {
    // SAFETY: the caller's promise.
    unsafe { ffi::PyMemberDescr_Type.tp_descr_get.map_or(ptr::null_mut(), |get| get(this, obj, class)) }
}

/// # Safety
/// The arguments are those of [`descr_get`].
#[cold]
unsafe fn rare_get(this: *mut PyObject, obj: *mut PyObject, class: *mut PyObject) -> *mut PyObject {
    // SAFETY: the descriptor keeps its class alive, and switching runs no Python code.
    unsafe {
        let owner = (*this.cast::<ffi::PyDescrObject>()).d_type;
        let idle = meta::idle_reads(owner);
        if (*idle).count >= IDLE_READS {
            (*idle).count = 0;
            switch_off(view(Python::assume_attached(), &owner.cast()).cast_unchecked());
        }
        plain_get(this, obj, class)
    }
}

/// The read is recorded first, so a write that slips in between only makes the reader stale.
///
/// # Safety
/// The arguments are those of [`descr_get`], with an object.
#[inline(never)]
unsafe fn recorded_get<R: Recorder>(this: *mut PyObject, obj: *mut PyObject, class: *mut PyObject) -> *mut PyObject {
    // SAFETY: recording can run Python code, so the descriptor is held. Its name is a string.
    unsafe {
        let py = Python::assume_attached();
        let _held = view(py, &this).clone();
        catching(py, || {
            R::record(view(py, &obj), view(py, &(*this.cast::<ffi::PyDescrObject>()).d_name).cast_unchecked())?;
            let value = Bound::from_owned_ptr_or_err(py, plain_get(this, obj, class))?;
            R::record_value(&value).map(|()| value.into_ptr())
        })
    }
}
