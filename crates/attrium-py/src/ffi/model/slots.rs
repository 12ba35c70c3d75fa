//! The slots through which CPython makes, writes and compares models.

use std::ffi::{c_int, c_void};
use std::mem::offset_of;
use std::ptr;

use pyo3::basic::CompareOp;
use pyo3::exceptions::PyTypeError;
use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::lifetime::{clear, dealloc, traverse};
use super::{Header, Instance, MODEL_BASE, Phase, base, is_model_class};
use crate::ffi::boundary::{Arguments, catching, guard, view, view_optional};
use crate::ffi::heap_type::TypeSpec;
use crate::ffi::intern;
use crate::ffi::meta::{NATIVE_META, data_unchecked};
use crate::ffi::{class, memory, object};

/// What models do. The `fast_` functions follow the rules of a fast path
/// and return `false` or `None` to hand over to the full one.
pub trait Behaviour {
    type Data: 'static;

    /// It may call an observer, but drops no `Py<T>`.
    fn fast_set<'py>(
        this: &Instance<'py>,
        name: &Bound<'py, PyString>,
        value: &Bound<'py, PyAny>,
    ) -> Option<PyResult<()>>;
    fn fast_equal<'py>(this: &Instance<'py>, other: &Instance<'py>) -> Option<bool>;
    fn set<'py>(
        this: &Bound<'py, PyAny>,
        name: &Bound<'py, PyString>,
        value: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<()>;
    /// Whether instances can be allocated without asking [`Behaviour::allocate`].
    fn is_ready(data: &Bound<'_, Self::Data>) -> bool;
    fn allocate<'py>(class: &Bound<'py, PyType>) -> PyResult<Instance<'py>>;
    /// Must leave every slot empty when it declines.
    fn fast_init<'py>(this: &Instance<'py>, data: &Bound<'py, Self::Data>, arguments: Arguments<'_, 'py>) -> bool;
    fn init<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<()>;
    /// Makes the `__init__` that the user wrote build the object, whoever calls it.
    fn hook_init(class: &Bound<'_, PyType>) -> PyResult<()>;
    /// Runs that `__init__`.
    fn around_init(this: &Bound<'_, PyAny>, init: &dyn Fn() -> PyResult<()>) -> PyResult<()>;
    /// The same for an object that has just been allocated. It drops no `Py<T>` without telling PyO3 of the GIL.
    fn fast_around_init<'py>(
        this: &Instance<'py>,
        data: &Bound<'py, Self::Data>,
        init: &dyn Fn() -> PyResult<()>,
    ) -> PyResult<()>;
    fn repr<'py>(this: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>;
    fn compare<'py>(this: &Bound<'py, PyAny>, other: &Bound<'py, PyAny>, op: CompareOp) -> PyResult<Bound<'py, PyAny>>;
    fn hash(this: &Bound<'_, PyAny>) -> PyResult<isize>;
}

/// Creates the base class. It stays open to changes until [`seal_base`].
pub fn create<B: Behaviour>(py: Python<'_>) -> PyResult<Bound<'_, PyType>> {
    // `object.__setattr__` skips our slot from 3.13, but not a descriptor.
    let own_class = ffi::PyGetSetDef {
        name: c"__class__".as_ptr(),
        get: Some(get_class),
        set: Some(set_class::<B>),
        ..Default::default()
    };
    let descriptors = vec![own_class, ffi::PyGetSetDef::default()].leak();
    // SAFETY: the functions below have their slots' signatures, and the descriptors are terminated and last for ever.
    let made = unsafe {
        TypeSpec::new(c"attrium._core.NativeModel", size_of::<Header>())
            .subclassable()
            .weak_list(offset_of!(Header, weak_list))
            .slot(ffi::Py_tp_new, new::<B> as *const ())
            .slot(ffi::Py_tp_init, init::<B> as *const ())
            .slot(ffi::Py_tp_setattro, setattro::<B> as *const ())
            .slot(ffi::Py_tp_getset, descriptors.as_ptr().cast())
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
    crate::ffi::heap_type::freeze(&based);
}

/// Lets calls of the class skip `type.__call__` while it has no `__new__` of its own.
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

/// Takes over from CPython's general deallocator and traversal, where an instance is nothing but slots.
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

/// Sends comparisons straight to [`Behaviour::compare`]. CPython undoes this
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
        (*class).tp_new.map(|new| new as usize) == (*MODEL_BASE.raw()).tp_new.map(|new| new as usize)
            && (*class).tp_flags & ffi::Py_TPFLAGS_IS_ABSTRACT == 0
            && calls_like_type(ffi::Py_TYPE(class.cast()))
    }
}

/// Whether calling the model class runs no `__new__`, `__init__` or metaclass `__call__` of the user's.
pub fn is_made_natively(class: &Bound<'_, PyType>) -> bool {
    // SAFETY: the class is live.
    unsafe { has_native_init(class.as_type_ptr()) && is_plainly_called(class.as_type_ptr()) }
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
            return guard(move |py| {
                let arguments = Arguments::from_vector(py, first, count, names);
                if !is_plainly_called(class) {
                    return call_in_full(view(py, &callable), arguments);
                }
                let obj = B::allocate(view(py, &callable).cast_unchecked())?.into_object();
                if has_native_init(class) {
                    B::init(&obj, arguments)?;
                } else {
                    B::around_init(&obj, &|| call_init(&obj, first, flagged_count, names))?;
                }
                Ok(obj.into_ptr())
            });
        };
        let raw = memory::allocate(class);
        let Some(obj) = view_optional(py, &raw) else { return raw };
        let this = Instance::assume(obj);
        if !has_native_init(class) {
            this.set_phase(Phase::Fresh);
            let obj = Bound::from_owned_ptr(py, raw);
            return catching(py, move || {
                let init = || call_init(&obj, first, flagged_count, names);
                B::fast_around_init(Instance::assume(&obj), &data, &init)?;
                Ok(obj.into_ptr())
            });
        }
        if B::fast_init(this, &data, Arguments::from_vector(py, first, count, names)) {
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

/// Calls the `__init__` that the user wrote, without packing the arguments into a tuple and a dict.
///
/// # Safety
/// The last three values are those of a vectorcall in progress.
#[inline]
unsafe fn call_init(
    obj: &Bound<'_, PyAny>,
    first: *const *mut PyObject,
    flagged_count: usize,
    names: *mut PyObject,
) -> PyResult<()> {
    let py = obj.py();
    let _nesting = crate::ffi::Nesting::enter(py)?;
    let Some(init) = class::lookup(&obj.get_type(), intern!(py, "__init__")) else { return Ok(()) };
    let has_spare_place = flagged_count & ffi::PY_VECTORCALL_ARGUMENTS_OFFSET != 0;
    // SAFETY: the caller's promise. The flag lends us the word before the arguments, and copies are borrowed as those are.
    let result = unsafe {
        let count = ffi::PyVectorcall_NARGS(flagged_count).cast_unsigned();
        let raw = if ffi::PyFunction_Check(init.as_ptr()) == 0 {
            ffi::PyObject_Vectorcall(object::bind(init, obj)?.as_ptr(), first, count, names)
        } else if has_spare_place {
            let place = first.cast_mut().sub(1);
            let kept = place.replace(obj.as_ptr());
            let result = ffi::PyObject_Vectorcall(init.as_ptr(), place, count + 1, names);
            place.write(kept);
            result
        } else {
            let given = Arguments::from_vector(py, first, count, names);
            let all: Vec<_> =
                [obj].into_iter().chain(given.positional).chain(given.values).map(Bound::as_ptr).collect();
            ffi::PyObject_Vectorcall(init.as_ptr(), all.as_ptr(), count + 1, names)
        };
        Bound::from_owned_ptr_or_err(py, raw)?
    };
    if result.is_none() { Ok(()) } else { Err(PyTypeError::new_err("__init__() should return None")) }
}

/// Calls a class the way that CPython does without vectorcall.
fn call_in_full<'py>(class: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<*mut PyObject> {
    let py = class.py();
    let _nesting = crate::ffi::Nesting::enter(py)?;
    let (positional, keywords) = arguments.pack(py)?;
    let keywords = keywords.as_ref().map_or(ptr::null_mut(), Bound::as_ptr);
    // SAFETY: `tp_call` gets its own instance, a tuple, and a dict or null.
    unsafe {
        let call = (*class.get_type_ptr()).tp_call.ok_or_else(|| PyTypeError::new_err("the class is not callable"))?;
        Bound::from_owned_ptr_or_err(py, call(class.as_ptr(), positional.as_ptr(), keywords)).map(Bound::into_ptr)
    }
}

unsafe extern "C" fn new<B: Behaviour>(class: *mut PyTypeObject, _: *mut PyObject, _: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live subclass.
    unsafe {
        guard(|py| {
            let instance = B::allocate(view(py, &class.cast()).cast_unchecked())?;
            // Whoever calls `__init__` next is not `construct`.
            if !has_native_init(class) {
                B::hook_init(view(py, &class.cast()).cast_unchecked())?;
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

unsafe extern "C" fn get_class(this: *mut PyObject, _: *mut c_void) -> *mut PyObject {
    // SAFETY: CPython passes a live object.
    unsafe { ffi::Py_NewRef(ffi::Py_TYPE(this).cast()) }
}

unsafe extern "C" fn set_class<B: Behaviour>(this: *mut PyObject, class: *mut PyObject, _: *mut c_void) -> c_int {
    // SAFETY: CPython passes a live instance of the base; a null value deletes.
    unsafe {
        guard(|py| {
            let class =
                view_optional(py, &class).ok_or_else(|| PyTypeError::new_err("can't delete __class__ attribute"))?;
            B::set(view(py, &this), intern!(py, "__class__"), Some(class)).map(|()| 0)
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
                || B::fast_set(Instance::assume(view(py, &this)), name, value).map_or(Ok(1), |done| done.map(|()| 0));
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
            && crate::ffi::fast_path::is_enabled()
            && ffi::Py_TYPE(this) == ffi::Py_TYPE(other)
            && let Some(is_equal) = B::fast_equal(Instance::assume(view(py, &this)), Instance::assume(view(py, &other)))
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
