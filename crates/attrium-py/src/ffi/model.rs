//! The native base of every model: its memory, and the slots that `CPython` calls.

use std::ffi::{c_int, c_void};
use std::mem::offset_of;
use std::ptr;

use pyo3::basic::CompareOp;
use pyo3::exceptions::PyTypeError;
use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyClass, intern};

use super::boundary::{Arguments, catching, guard, view, view_optional};
use super::heap_type::{StaticType, TypeSpec, visit_all};
use super::meta::{NATIVE_META, data_unchecked};
use super::{class, memory, object};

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
            if descriptor.get_type_ptr() != &raw mut ffi::PyMemberDescr_Type {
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
        // SAFETY: the layout is checked first.
        MODEL_BASE.lays_out(obj).then(|| unsafe { Self::assume(obj) })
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

    #[inline]
    pub fn state<T: PyClass>(&self) -> Option<Bound<'py, T>> {
        // SAFETY: the word holds null or a reference that the object owns.
        let state = unsafe { Bound::from_borrowed_ptr_or_opt(self.0.py(), state_pointer(self.word())) };
        state?.cast_into_exact().ok()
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

/// What models do. The `quick_` functions follow the rules of a quick half
/// and return `false` or `None` to hand over to the full one.
pub trait Behaviour {
    type Data: 'static;

    /// It may call an observer, but drops no `Py<T>`.
    fn quick_set<'py>(
        this: &Instance<'py>,
        name: &Bound<'py, PyString>,
        value: &Bound<'py, PyAny>,
    ) -> Option<PyResult<()>>;
    fn quick_equal<'py>(this: &Instance<'py>, other: &Instance<'py>) -> Option<bool>;
    fn set<'py>(
        this: &Bound<'py, PyAny>,
        name: &Bound<'py, PyString>,
        value: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<()>;
    /// Whether instances can be allocated without asking [`Behaviour::allocate`].
    fn is_ready(data: &Bound<'_, Self::Data>) -> bool;
    fn allocate<'py>(class: &Bound<'py, PyType>) -> PyResult<Instance<'py>>;
    /// Must leave every slot empty when it declines.
    fn quick_init<'py>(this: &Instance<'py>, data: &Bound<'py, Self::Data>, arguments: Arguments<'_, 'py>) -> bool;
    fn init<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<()>;
    /// Runs the `__init__` that the user wrote.
    fn around_init(this: &Bound<'_, PyAny>, init: &dyn Fn() -> PyResult<()>) -> PyResult<()>;
    fn repr<'py>(this: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>;
    fn compare<'py>(this: &Bound<'py, PyAny>, other: &Bound<'py, PyAny>, op: CompareOp) -> PyResult<Bound<'py, PyAny>>;
    fn hash(this: &Bound<'_, PyAny>) -> PyResult<isize>;
}

/// Creates the base class. It stays open to changes until [`seal_base`].
pub fn create<B: Behaviour>(py: Python<'_>) -> PyResult<Bound<'_, PyType>> {
    // SAFETY: the functions below have their slots' signatures.
    let made = unsafe {
        TypeSpec::new(c"attrium._core.NativeModel", size_of::<Header>())
            .subclassable()
            .weak_list(offset_of!(Header, weak_list))
            .slot(ffi::Py_tp_new, new::<B> as *const ())
            .slot(ffi::Py_tp_init, init::<B> as *const ())
            .slot(ffi::Py_tp_setattro, setattro::<B> as *const ())
            .slot(ffi::Py_tp_repr, repr::<B> as *const ())
            .slot(ffi::Py_tp_richcompare, compare::<B> as *const ())
            .slot(ffi::Py_tp_hash, hash::<B> as *const ())
            .slot(ffi::Py_tp_traverse, traverse as *const ())
            .slot(ffi::Py_tp_clear, clear as *const ())
            .slot(ffi::Py_tp_dealloc, dealloc as *const ())
            .build(&py.get_type::<PyAny>())?
    };
    // Python 3.11 cannot give a metaclass to a spec, so an empty subclass brings it in.
    let body = PyDict::new(py);
    body.set_item("__slots__", ())?;
    body.set_item("__module__", "attrium._core")?;
    let based = NATIVE_META.get(py).call1(("ModelBase", (&made,), body))?.cast_into::<PyType>()?;
    MODEL_BASE.set(&based);
    speed_up_memory(&based);
    Ok(based)
}

/// Closes the base classes to changes, and to subclasses that lack the metaclass.
pub fn seal_base(py: Python<'_>) {
    let based = base(py);
    // SAFETY: `create` gave the base a base of its own; the flags only make CPython refuse more.
    unsafe {
        let native = (*based.as_type_ptr()).tp_base;
        (*native).tp_flags &= !ffi::Py_TPFLAGS_BASETYPE;
        (*native).tp_flags |= ffi::Py_TPFLAGS_IMMUTABLETYPE;
    }
    super::heap_type::freeze(&based);
}

/// Lets calls of the class skip `type.__call__` while it has no `__new__` or `__init__` of its own.
pub fn speed_up_calls<B: Behaviour>(class: &Bound<'_, PyType>) {
    if !is_model_class(class) {
        return;
    }
    // SAFETY: `construct` checks on each call that skipping is still right. Before
    // 3.12 a metaclass written in Python does not inherit the flag, only the offset.
    unsafe {
        (*class.as_type_ptr()).tp_vectorcall = Some(construct::<B>);
        let meta = class.get_type_ptr();
        if calls_like_type(meta) && (*meta).tp_vectorcall_offset == ffi::PyType_Type.tp_vectorcall_offset {
            (*meta).tp_flags |= ffi::Py_TPFLAGS_HAVE_VECTORCALL;
        }
    }
}

/// Takes over from `CPython`'s general deallocator and traversal, where an instance is nothing but slots.
pub fn speed_up_memory(class: &Bound<'_, PyType>) {
    let native = class::layout_base(&base(class.py())).map_or(ptr::null_mut(), |native| native.as_type_ptr());
    if MODEL_BASE.lays_out_class(class.as_type_ptr()) && !class::has_instance_dict(class) {
        // SAFETY: the class extends the native one, which lasts for ever, by object slots alone.
        unsafe {
            (*class.as_type_ptr()).tp_dealloc = (*native).tp_dealloc;
            (*class.as_type_ptr()).tp_traverse = (*native).tp_traverse;
        }
    }
}

/// Sends comparisons straight to [`Behaviour::compare`]. `CPython` undoes this
/// when a comparison method is set on the class or a base.
pub fn speed_up_comparisons<B: Behaviour>(class: &Bound<'_, PyType>) {
    if is_model_class(class) {
        // SAFETY: the function suits any model class.
        unsafe { (*class.as_type_ptr()).tp_richcompare = Some(compare::<B>) };
    }
}

/// # Safety
/// `meta` is a live class.
#[inline]
unsafe fn calls_like_type(meta: *mut PyTypeObject) -> bool {
    // SAFETY: plain reads of live classes.
    unsafe { (*meta).tp_call.map(|call| call as usize) == ffi::PyType_Type.tp_call.map(|call| call as usize) }
}

/// # Safety
/// `class` is a live class.
#[inline]
unsafe fn has_native_init(class: *mut PyTypeObject) -> bool {
    // SAFETY: plain reads of live classes.
    unsafe { (*class).tp_init.map(|init| init as usize) == (*MODEL_BASE.raw()).tp_init.map(|init| init as usize) }
}

/// # Safety
/// `class` is a live class.
#[inline]
unsafe fn is_plainly_called(class: *mut PyTypeObject) -> bool {
    // SAFETY: plain reads of live classes.
    unsafe {
        has_native_init(class)
            && (*class).tp_new.map(|new| new as usize) == (*MODEL_BASE.raw()).tp_new.map(|new| new as usize)
            && (*class).tp_flags & ffi::Py_TPFLAGS_IS_ABSTRACT == 0
            && calls_like_type(ffi::Py_TYPE(class.cast()))
    }
}

unsafe extern "C" fn construct<B: Behaviour>(
    callable: *mut PyObject,
    first: *const *mut PyObject,
    flagged_count: usize,
    names: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython calls this, with the GIL and live arguments, only for the
    // model classes that `speed_up_calls` accepted.
    unsafe {
        let py = Python::assume_attached();
        let class = callable.cast::<PyTypeObject>();
        let count = ffi::PyVectorcall_NARGS(flagged_count).cast_unsigned();
        let data = data_unchecked::<B::Data>(py, class).filter(|data| B::is_ready(data) && is_plainly_called(class));
        let Some(data) = data else {
            return guard(move |py| call_in_full(view(py, &callable), Arguments::from_vector(py, first, count, names)));
        };
        let raw = memory::allocate(class);
        let Some(obj) = view_optional(py, &raw) else { return raw };
        let this = Instance::assume(obj);
        if B::quick_init(this, &data, Arguments::from_vector(py, first, count, names)) {
            return raw;
        }
        this.set_phase(Phase::Fresh);
        guard(move |py| {
            let obj = Bound::from_owned_ptr(py, raw);
            B::init(&obj, Arguments::from_vector(py, first, count, names))?;
            Ok(obj.into_ptr())
        })
    }
}

/// Calls a class the way that `CPython` does without vectorcall.
fn call_in_full<'py>(class: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<*mut PyObject> {
    let py = class.py();
    let _nesting = super::Nesting::enter(py)?;
    let (positional, keywords) = arguments.pack(py)?;
    let keywords = keywords.as_ref().map_or(ptr::null_mut(), Bound::as_ptr);
    // SAFETY: `tp_call` gets its own instance, a tuple, and a dict or null.
    unsafe {
        let call = (*class.get_type_ptr()).tp_call.ok_or_else(|| PyTypeError::new_err("the class is not callable"))?;
        Bound::from_owned_ptr_or_err(py, call(class.as_ptr(), positional.as_ptr(), keywords)).map(Bound::into_ptr)
    }
}

unsafe extern "C" fn new<B: Behaviour>(class: *mut PyTypeObject, _: *mut PyObject, _: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live subclass. Each instance is born here or in
    // `construct`, and `type.__call__` reads `tp_init` afterwards, so this is the
    // one moment that catches every `__init__`, however late it was set.
    unsafe {
        guard(|py| {
            let instance = B::allocate(view(py, &class.cast()).cast_unchecked())?;
            if !has_native_init(class) {
                (*class).tp_init = Some(users_init::<B>);
            }
            Ok(instance.0.into_ptr())
        })
    }
}

unsafe extern "C" fn init<B: Behaviour>(this: *mut PyObject, args: *mut PyObject, keywords: *mut PyObject) -> c_int {
    // SAFETY: CPython passes a live object, a tuple, and a dict or null.
    unsafe {
        guard(|py| {
            let keywords = view_optional(py, &keywords).map(|keywords| keywords.cast_unchecked());
            Arguments::unpack(view(py, &args).cast_unchecked(), keywords, |all| B::init(view(py, &this), all))?;
            Ok(0)
        })
    }
}

unsafe extern "C" fn users_init<B: Behaviour>(
    this: *mut PyObject,
    args: *mut PyObject,
    keywords: *mut PyObject,
) -> c_int {
    // SAFETY: CPython passes a live object, a tuple, and a dict or null.
    unsafe {
        guard(|py| {
            let this = view(py, &this);
            let args = view(py, &args).cast_unchecked::<PyTuple>();
            let keywords = view_optional(py, &keywords).map(|keywords| keywords.cast_unchecked());
            B::around_init(this, &|| {
                let Some(method) = object::special(this, intern!(py, "__init__"))? else { return Ok(()) };
                if method.call(args, keywords)?.is_none() {
                    return Ok(());
                }
                Err(PyTypeError::new_err("__init__() should return None"))
            })?;
            Ok(0)
        })
    }
}

unsafe extern "C" fn setattro<B: Behaviour>(this: *mut PyObject, name: *mut PyObject, value: *mut PyObject) -> c_int {
    // SAFETY: CPython passes a live instance of the base and a live name; a null value deletes.
    unsafe {
        let py = Python::assume_attached();
        if let Some(value) = view_optional(py, &value)
            && let Ok(name) = view(py, &name).cast_exact()
        {
            let quickly =
                || B::quick_set(Instance::assume(view(py, &this)), name, value).map_or(Ok(1), |done| done.map(|()| 0));
            if let status @ ..=0 = catching(py, quickly) {
                return status;
            }
        }
        guard(move |py| B::set(view(py, &this), view(py, &name).cast()?, view_optional(py, &value)).map(|()| 0))
    }
}

unsafe extern "C" fn repr<B: Behaviour>(this: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live object.
    unsafe { guard(|py| B::repr(view(py, &this)).map(Bound::into_ptr)) }
}

unsafe extern "C" fn compare<B: Behaviour>(this: *mut PyObject, other: *mut PyObject, op: c_int) -> *mut PyObject {
    // SAFETY: CPython passes a live model and another live object.
    unsafe {
        let py = Python::assume_attached();
        if matches!(op, ffi::Py_EQ | ffi::Py_NE)
            && ffi::Py_TYPE(this) == ffi::Py_TYPE(other)
            && let Some(is_equal) =
                B::quick_equal(Instance::assume(view(py, &this)), Instance::assume(view(py, &other)))
        {
            return ffi::Py_NewRef(if is_equal == (op == ffi::Py_EQ) { ffi::Py_True() } else { ffi::Py_False() });
        }
        guard(move |py| match CompareOp::from_raw(op) {
            Some(op) => B::compare(view(py, &this), view(py, &other), op).map(Bound::into_ptr),
            None => Ok(py.NotImplemented().into_ptr()),
        })
    }
}

unsafe extern "C" fn hash<B: Behaviour>(this: *mut PyObject) -> isize {
    // SAFETY: CPython passes a live object. A hash of -1 would mean an error.
    unsafe { guard(|py| B::hash(view(py, &this)).map(|hash| if hash == -1 { -2 } else { hash })) }
}

unsafe extern "C" fn traverse(this: *mut PyObject, visit: ffi::visitproc, arg: *mut c_void) -> c_int {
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

unsafe extern "C" fn clear(this: *mut PyObject) -> c_int {
    // SAFETY: the word is emptied before the state is released.
    unsafe {
        let word = &raw mut (*this.cast::<Header>()).word;
        ffi::Py_XDECREF(state_pointer(word.replace(*word & PHASE_BITS)));
    }
    0
}

unsafe extern "C" fn dealloc(this: *mut PyObject) {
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
