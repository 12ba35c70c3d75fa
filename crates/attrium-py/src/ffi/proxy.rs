//! The native base of every proxy: its memory, construction and attribute slots.

use std::ffi::{CStr, c_int, c_void};
use std::mem::offset_of;
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};

use pyo3::exceptions::PyTypeError;
use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyType};

use super::boundary::{Arguments, guard, view, view_optional};
use super::class;
use super::depth::Shallow;
use super::heap_type::{StaticType, TypeSpec, visit_all};
use super::object::{is_public, str_length};
use super::undeclared::_PyType_Lookup;

static PROXY: StaticType = StaticType::new();
/// The interned `"__wrapped__"`.
static WRAPPED: AtomicPtr<PyObject> = AtomicPtr::new(ptr::null_mut());

/// Version tags of classes with no public attribute, each at the place that it picks. A class that changes gets a new tag.
static BARE_CLASSES: [AtomicU32; 256] = [const { AtomicU32::new(0) }; 256];

#[inline]
fn bare_place(version: u32) -> &'static AtomicU32 {
    &BARE_CLASSES[version as usize % BARE_CLASSES.len()]
}

/// Spares the attribute slots a search of the class, if it has no public attribute.
pub fn note_if_bare(class: &Bound<'_, PyType>) {
    // A search gives the class a tag.
    class::lookup(class, crate::ffi::intern!(class.py(), "__init__"));
    if let Some(version) = class::version(class)
        && class::each_in_mro(class).all(|base| class::Namespace::of(&base).is_private())
    {
        bare_place(version).store(version, Relaxed);
    }
}

/// How many traces cover a proxy. While there is one, special methods go the general way, where it sees them.
static TRACES: AtomicU32 = AtomicU32::new(0);

pub fn count_trace(change: i32) {
    TRACES.store(TRACES.load(Relaxed).saturating_add_signed(change), Relaxed);
}

#[inline]
pub fn is_any_traced() -> bool {
    TRACES.load(Relaxed) != 0
}

#[repr(C)]
struct Header {
    object: PyObject,
    /// Null before `__init__`, and while a lazy proxy has to ask its source.
    target: *mut PyObject,
    /// A lazy proxy's factory, or what links a decorator and its twin.
    source: *mut PyObject,
    dict: *mut PyObject,
    weak_list: *mut PyObject,
    is_readonly: bool,
}

/// An object known to have a proxy's layout.
#[repr(transparent)]
pub struct Proxy<'py>(Bound<'py, PyAny>);

impl<'py> Proxy<'py> {
    #[inline]
    pub fn of<'a>(obj: &'a Bound<'py, PyAny>) -> Option<&'a Self> {
        // SAFETY: the layout is checked first, and `Proxy` is a transparent wrapper.
        PROXY.lays_out(obj).then(|| unsafe { &*ptr::from_ref(obj).cast() })
    }

    /// # Safety
    /// `raw` is a live instance of the native base.
    #[inline]
    pub(super) unsafe fn assume<'a>(_py: Python<'py>, raw: &'a *mut PyObject) -> &'a Self {
        // SAFETY: `Proxy` is a transparent wrapper of a non-null object pointer.
        unsafe { &*ptr::from_ref(raw).cast() }
    }

    /// The object behind any proxies that hold their target, or `obj` itself. No factory is called.
    pub fn held_behind(obj: &Bound<'py, PyAny>) -> Bound<'py, PyAny> {
        const MAX_HOPS: usize = 1_000;
        std::iter::successors(Some(obj.clone()), |layer| Self::of(layer)?.held_target())
            .take(MAX_HOPS)
            .last()
            .unwrap_or_else(|| obj.clone())
    }

    /// A proxy with no target.
    #[inline]
    pub fn allocate(class: &Bound<'py, PyType>) -> PyResult<Self> {
        if !PROXY.lays_out_class(class.as_type_ptr()) {
            return Err(PyTypeError::new_err("expected a subclass of Proxy"));
        }
        // SAFETY: the call gives zeroed memory of the class's size, which starts with a `Header`.
        unsafe { Bound::from_owned_ptr_or_err(class.py(), ffi::PyType_GenericAlloc(class.as_type_ptr(), 0)).map(Self) }
    }

    #[inline]
    pub fn object(&self) -> &Bound<'py, PyAny> {
        &self.0
    }

    pub fn into_object(self) -> Bound<'py, PyAny> {
        self.0
    }

    #[inline]
    fn header(&self) -> *mut Header {
        self.0.as_ptr().cast()
    }

    #[inline]
    pub fn held_target(&self) -> Option<Bound<'py, PyAny>> {
        // SAFETY: the header holds null or a reference that the proxy owns.
        unsafe { Bound::from_borrowed_ptr_or_opt(self.0.py(), (*self.header()).target) }
    }

    /// Null if there is none. It is borrowed, so it serves only calls that run no other code.
    #[inline]
    pub(super) fn raw_target(&self) -> *mut PyObject {
        // SAFETY: the object starts with a `Header`.
        unsafe { (*self.header()).target }
    }

    pub fn source(&self) -> Option<Bound<'py, PyAny>> {
        // SAFETY: as in `held_target`.
        unsafe { Bound::from_borrowed_ptr_or_opt(self.0.py(), (*self.header()).source) }
    }

    /// The proxy's own `__dict__`, if anything has been put there.
    pub fn own_values(&self) -> Option<Bound<'py, PyDict>> {
        // SAFETY: as in `held_target`.
        unsafe { Bound::from_borrowed_ptr_or_opt(self.0.py(), (*self.header()).dict)?.cast_into().ok() }
    }

    /// Makes a new proxy share the own values of another of its class: the `__dict__`, and what the slots hold now.
    pub fn share_values(&self, other: &Self) -> PyResult<()> {
        let dict = super::object::instance_dict(&other.0)?.map_or(ptr::null_mut(), Bound::into_ptr);
        // SAFETY: ownership of one reference goes in and of one comes out.
        unsafe { ffi::Py_XDECREF((&raw mut (*self.header()).dict).replace(dict)) };
        let bases = class::each_in_mro(&other.0.get_type()).filter(|base| !class::is_immutable(base));
        for slot in bases
            .flat_map(|base| class::Namespace::of(&base).values().filter(super::object::is_slot).collect::<Vec<_>>())
        {
            super::object::swap_slot(&self.0, &slot, super::object::slot_value(&other.0, &slot));
        }
        Ok(())
    }

    /// Releases the old target and source only once both new ones are in place.
    #[inline]
    pub fn aim(&self, target: Option<Bound<'py, PyAny>>, source: Option<Bound<'py, PyAny>>) {
        let raw = |value: Option<Bound<'py, PyAny>>| value.map_or(ptr::null_mut(), Bound::into_ptr);
        // SAFETY: ownership of two references goes in and of two comes out.
        unsafe {
            let old_target = (&raw mut (*self.header()).target).replace(raw(target));
            let old_source = (&raw mut (*self.header()).source).replace(raw(source));
            ffi::Py_XDECREF(old_target);
            ffi::Py_XDECREF(old_source);
        }
    }

    #[inline]
    pub fn is_readonly(&self) -> bool {
        // SAFETY: the object starts with a `Header`, and zero is `false`.
        unsafe { (*self.header()).is_readonly }
    }

    pub fn make_readonly(&self) {
        // SAFETY: the object starts with a `Header`.
        unsafe { (*self.header()).is_readonly = true };
    }

    /// Whether the proxy's class has nothing by this name.
    #[inline]
    fn lacks(&self, name: &Bound<'py, PyString>) -> bool {
        let is_bare = class::version_of(&self.0).is_some_and(|version| bare_place(version).load(Relaxed) == version);
        // SAFETY: a live class and a live name; the lookup sets no error.
        (is_bare && is_public(name)) || unsafe { _PyType_Lookup(self.0.get_type_ptr(), name.as_ptr()) }.is_null()
    }

    /// Runs a C API call on the target, unless there is none or proxies are nested deeply.
    #[inline]
    pub(super) fn pass<R>(&self, call: impl FnOnce(*mut PyObject) -> R) -> Option<R> {
        let target = self.held_target().filter(|_| super::fast_path::is_enabled())?;
        let _shallow = Shallow::enter(target.py())?;
        Some(call(target.as_ptr()))
    }
}

pub fn base(py: Python<'_>) -> Bound<'_, PyType> {
    PROXY.get(py)
}

/// What proxies do when a slot cannot simply pass the call on.
pub trait Behaviour {
    /// The class for a plain proxy of `target`, under the rules of a fast path.
    fn known_class<'py>(declared: &Bound<'py, PyType>, target: &Bound<'py, PyAny>) -> Option<Bound<'py, PyType>>;
    fn blank<'py>(class: &Bound<'py, PyType>) -> PyResult<Proxy<'py>>;
    fn init<'py>(this: &Proxy<'py>, arguments: Arguments<'_, 'py>) -> PyResult<()>;
    fn get<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>>;
    fn set<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>, value: Option<&Bound<'py, PyAny>>) -> PyResult<()>;
    fn target<'py>(this: &Proxy<'py>) -> PyResult<Bound<'py, PyAny>>;
    /// Does what the stock special method of this name does.
    fn special<'py>(
        this: &Proxy<'py>,
        name: &str,
        arguments: &[Bound<'py, PyAny>],
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>>;
}

/// Creates the base class. It stays open to changes until [`seal_base`].
pub fn create<'py, B: Behaviour>(py: Python<'py>, doc: &'static CStr) -> PyResult<Bound<'py, PyType>> {
    // SAFETY: the functions below have their slots' signatures, and `construct` is not inherited.
    unsafe {
        let made = TypeSpec::new(c"attrium.Proxy", size_of::<Header>())
            .subclassable()
            .weak_list(offset_of!(Header, weak_list))
            .dict(offset_of!(Header, dict))
            .slot(ffi::Py_tp_doc, doc.as_ptr().cast())
            .slot(ffi::Py_tp_new, new::<B> as *const ())
            .slot(ffi::Py_tp_init, init::<B> as *const ())
            .slot(ffi::Py_tp_getattro, getattro_in_full::<B> as *const ())
            .slot(ffi::Py_tp_setattro, setattro::<B> as *const ())
            .slot(ffi::Py_tp_traverse, traverse as *const ())
            .slot(ffi::Py_tp_clear, clear as *const ())
            .slot(ffi::Py_tp_dealloc, dealloc as *const ())
            .build(&py.get_type::<PyAny>())?;
        (*made.as_type_ptr()).tp_vectorcall = Some(construct::<B>);
        PROXY.set(&made);
        WRAPPED.store(PyString::intern(py, "__wrapped__").into_ptr(), Relaxed);
        Ok(made)
    }
}

pub fn seal_base(py: Python<'_>) {
    super::heap_type::freeze(&base(py));
}

/// For a class that overrides neither `__getattribute__` nor `__getattr__`. CPython undoes it when either is set.
pub fn speed_up_reads<B: Behaviour>(class: &Bound<'_, PyType>) {
    if PROXY.lays_out_class(class.as_type_ptr()) {
        // SAFETY: the function suits any proxy class.
        unsafe { (*class.as_type_ptr()).tp_getattro = Some(getattro::<B>) };
    }
}

unsafe extern "C" fn construct<B: Behaviour>(
    class: *mut PyObject,
    first: *const *mut PyObject,
    flagged_count: usize,
    names: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython calls this for the base alone, with the GIL and live arguments.
    // `known_class` gives a subclass of it, whose instances start with a `Header`.
    unsafe {
        let py = Python::assume_attached();
        let count = ffi::PyVectorcall_NARGS(flagged_count).cast_unsigned();
        if let Arguments { positional: [target], names: [], .. } = Arguments::from_vector(py, first, count, names)
            && Proxy::of(target).is_none()
            && let Some(fitting) = B::known_class(view(py, &class).cast_unchecked(), target)
            && PROXY.lays_out_class(fitting.as_type_ptr())
        {
            let raw = ffi::PyType_GenericAlloc(fitting.as_type_ptr(), 0);
            if !raw.is_null() {
                Proxy::assume(py, &raw).aim(Some(target.clone()), None);
            }
            return raw;
        }
        guard(move |py| {
            let this = B::blank(view(py, &class).cast_unchecked())?;
            B::init(&this, Arguments::from_vector(py, first, count, names))?;
            Ok(this.0.into_ptr())
        })
    }
}

unsafe extern "C" fn new<B: Behaviour>(class: *mut PyTypeObject, _: *mut PyObject, _: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live class.
    unsafe { guard(|py| Ok(B::blank(view(py, &class.cast()).cast_unchecked())?.0.into_ptr())) }
}

unsafe extern "C" fn init<B: Behaviour>(this: *mut PyObject, args: *mut PyObject, keywords: *mut PyObject) -> c_int {
    // SAFETY: CPython passes a live proxy, a tuple, and a dict or null.
    unsafe {
        guard(|py| {
            let keywords = view_optional(py, &keywords).map(|keywords| keywords.cast_unchecked());
            Arguments::unpack(view(py, &args).cast_unchecked(), keywords, |all| {
                B::init(Proxy::assume(py, &this), all)
            })?;
            Ok(0)
        })
    }
}

unsafe extern "C" fn getattro<B: Behaviour>(this: *mut PyObject, name: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live proxy and a live name.
    unsafe {
        let proxy = Proxy::assume(Python::assume_attached(), &this);
        let header = proxy.header();
        if let Ok(text) = view(proxy.0.py(), &name).cast_exact::<PyString>()
            // The names that the proxy may answer itself without having them in its class.
            && (!["__wrapped__".len(), "__signature__".len()].contains(&str_length(text)) || is_public(text))
            && (*header).dict.is_null()
            && !(*header).is_readonly
            && proxy.lacks(text)
            && let Some(answer) = proxy.pass(|target| match (*ffi::Py_TYPE(target)).tp_getattro {
                Some(get) => get(target, name),
                None => ffi::PyObject_GetAttr(target, name),
            })
        {
            return answer;
        }
        // A subclass reads it on each call that it passes on.
        if name == WRAPPED.load(Relaxed)
            && _PyType_Lookup(ffi::Py_TYPE(this), name).is_null()
            && let Some(target) = proxy.held_target()
        {
            return target.into_ptr();
        }
        getattro_in_full::<B>(this, name)
    }
}

unsafe extern "C" fn getattro_in_full<B: Behaviour>(this: *mut PyObject, name: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live proxy and a live name.
    unsafe { guard(move |py| B::get(Proxy::assume(py, &this), view(py, &name).cast()?).map(Bound::into_ptr)) }
}

unsafe extern "C" fn setattro<B: Behaviour>(this: *mut PyObject, name: *mut PyObject, value: *mut PyObject) -> c_int {
    // SAFETY: CPython passes a live proxy and a live name; a null value deletes.
    unsafe {
        let py = Python::assume_attached();
        let proxy = Proxy::assume(py, &this);
        if let Ok(text) = view(py, &name).cast_exact::<PyString>()
            && !proxy.is_readonly()
            && is_public(text)
            && proxy.lacks(text)
            && let Some(answer) = proxy.pass(|target| match (*ffi::Py_TYPE(target)).tp_setattro {
                Some(set) => set(target, name, value),
                None => ffi::PyObject_SetAttr(target, name, value),
            })
        {
            return answer;
        }
        guard(move |py| {
            B::set(Proxy::assume(py, &this), view(py, &name).cast()?, view_optional(py, &value)).map(|()| 0)
        })
    }
}

/// `obj.__class__ = class` as `object` does it, which checks that the layouts agree.
pub fn change_class(obj: &Bound<'_, PyAny>, class: &Bound<'_, PyType>) -> PyResult<()> {
    let py = obj.py();
    let setter = class::lookup(&py.get_type::<PyAny>(), crate::ffi::intern!(py, "__class__"));
    setter.map_or(Ok(()), |setter| setter.call_method1(crate::ffi::intern!(py, "__set__"), (obj, class)).map(drop))
}

unsafe extern "C" fn traverse(this: *mut PyObject, visit: ffi::visitproc, arg: *mut c_void) -> c_int {
    // SAFETY: the proxy owns these references and its class.
    unsafe {
        let header = this.cast::<Header>();
        visit_all(&[(*header).target, (*header).source, (*header).dict, ffi::Py_TYPE(this).cast()], visit, arg)
    }
}

unsafe extern "C" fn clear(this: *mut PyObject) -> c_int {
    // SAFETY: each pointer is emptied before what it held is released.
    unsafe {
        let header = this.cast::<Header>();
        ffi::Py_CLEAR(&raw mut (*header).target);
        ffi::Py_CLEAR(&raw mut (*header).source);
        ffi::Py_CLEAR(&raw mut (*header).dict);
    }
    0
}

unsafe extern "C" fn dealloc(this: *mut PyObject) {
    // SAFETY: each proxy belongs to a generated subclass, so this runs inside CPython's
    // guard against deep chains, which leaves the header and the class to us.
    unsafe {
        let class = ffi::Py_TYPE(this);
        ffi::PyObject_GC_UnTrack(this.cast());
        if !(*this.cast::<Header>()).weak_list.is_null() {
            ffi::PyObject_ClearWeakRefs(this);
        }
        clear(this);
        ffi::PyObject_GC_Del(this.cast());
        ffi::Py_DECREF(class.cast());
    }
}
