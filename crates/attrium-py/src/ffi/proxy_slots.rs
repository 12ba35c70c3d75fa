//! Slots that hand an operation straight to a proxy's target, for the classes that do not override it.

use std::ffi::c_int;
use std::ptr;

use pyo3::ffi::{self, PyHeapTypeObject, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyMemoryView, PyTuple, PyType};

use super::Nesting;
use super::boundary::{guard, view, view_optional};
use super::proxy::{Behaviour, Proxy, is_any_traced};

/// What a class can do that none of its special methods tells.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they vary independently")]
pub struct Traits {
    /// It can be awaited, though `inspect.isawaitable` is not told so.
    may_be_awaited: bool,
    /// `int()` and `float()` parse it.
    pub is_text: bool,
    has_buffer: bool,
    is_sequence: bool,
    is_subscriptable: bool,
    /// The flags that `match` reads.
    pattern_flags: std::ffi::c_ulong,
}

impl Traits {
    pub const UNKNOWN: Self = Self {
        may_be_awaited: true,
        is_text: false,
        has_buffer: true,
        is_sequence: true,
        is_subscriptable: true,
        pattern_flags: 0,
    };

    pub fn of(class: &Bound<'_, PyType>) -> Self {
        // SAFETY: plain reads of a live class, whose tables are null or last as long as it does.
        unsafe {
            let is_text = |base: *mut ffi::PyTypeObject| ffi::PyType_IsSubtype(class.as_type_ptr(), base) != 0;
            let is_text = [&raw mut ffi::PyUnicode_Type, &raw mut ffi::PyBytes_Type].into_iter().any(is_text);
            let class = &*class.as_type_ptr();
            Self {
                may_be_awaited: class.tp_as_async.as_ref().is_some_and(|table| table.am_await.is_some()),
                is_text,
                has_buffer: class.tp_as_buffer.as_ref().is_some_and(|table| table.bf_getbuffer.is_some()),
                is_sequence: class.tp_flags & ffi::Py_TPFLAGS_DICT_SUBCLASS == 0
                    && class.tp_as_sequence.as_ref().is_some_and(|table| table.sq_item.is_some()),
                is_subscriptable: class.tp_flags & ffi::Py_TPFLAGS_TYPE_SUBCLASS != 0
                    || class.tp_as_mapping.as_ref().is_some_and(|table| table.mp_subscript.is_some()),
                pattern_flags: class.tp_flags & (ffi::Py_TPFLAGS_SEQUENCE | ffi::Py_TPFLAGS_MAPPING),
            }
        }
    }
}

/// Where a proxy class gets a special method from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provider {
    Nobody,
    Stock,
    Subclass,
}

/// Fills the slots of a generated class, and closes it to subclasses.
///
/// Operators get a slot even where the target has none, unseen by any lookup,
/// because the other operand may know what to do with the target.
pub fn install<B: Behaviour>(class: &Bound<'_, PyType>, traits: Traits, provider: impl Fn(&str) -> Provider) {
    let is_free = |names: &[&str]| names.iter().all(|name| provider(name) != Provider::Subclass);
    let is_stock = |name: &str| provider(name) == Provider::Stock;
    assert!(super::class::derives_from(class, &super::proxy::base(class.py())) && !super::class::is_immutable(class));
    let heap = class.as_type_ptr().cast::<PyHeapTypeObject>();
    // SAFETY: a class that is not immutable is a heap type, which has each table inside it.
    // Each function has its slot's signature and suits a proxy.
    unsafe {
        macro_rules! operators {
            ($($slot:ident $function:ident $name:literal,)+) => {$({
                const NAMES: [&str; 2] = [concat!("__", $name, "__"), concat!("__r", $name, "__")];
                unsafe extern "C" fn slot<B: Behaviour>(left: *mut PyObject, right: *mut PyObject) -> *mut PyObject {
                    // SAFETY: CPython passes two live objects, to the slot of one of them.
                    unsafe { operate::<B>(left, right, |table| table.$slot, slot::<B>, ffi::$function, NAMES) }
                }
                if is_free(&NAMES) {
                    (*heap).as_number.$slot = Some(slot::<B>);
                }
            })+};
        }
        operators! {
            nb_add PyNumber_Add "add",
            nb_subtract PyNumber_Subtract "sub",
            nb_multiply PyNumber_Multiply "mul",
            nb_matrix_multiply PyNumber_MatrixMultiply "matmul",
            nb_true_divide PyNumber_TrueDivide "truediv",
            nb_floor_divide PyNumber_FloorDivide "floordiv",
            nb_remainder PyNumber_Remainder "mod",
            nb_divmod PyNumber_Divmod "divmod",
            nb_lshift PyNumber_Lshift "lshift",
            nb_rshift PyNumber_Rshift "rshift",
            nb_and PyNumber_And "and",
            nb_or PyNumber_Or "or",
            nb_xor PyNumber_Xor "xor",
        }
        if is_free(&["__pow__", "__rpow__"]) {
            (*heap).as_number.nb_power = Some(power::<B>);
        }
        if is_free(&["__bool__", "__len__"]) {
            (*heap).as_number.nb_bool = Some(truth::<B>);
        }
        if is_stock("__len__") {
            (*heap).as_sequence.sq_length = Some(length::<B>);
            (*heap).as_mapping.mp_length = Some(length::<B>);
        }
        if is_free(&["__getitem__"]) && (traits.is_subscriptable || is_stock("__getitem__")) {
            (*heap).as_mapping.mp_subscript = Some(subscript::<B>);
        }
        if is_free(&["__getitem__"]) && !traits.is_sequence {
            (*heap).as_sequence.sq_item = None;
        }
        if is_stock("__get__") {
            (*heap).ht_type.tp_descr_get = Some(descr_get::<B>);
        }
        if traits.may_be_awaited && provider("__await__") == Provider::Nobody {
            (*heap).as_async.am_await = Some(awaited::<B>);
        }
        if is_stock("__call__") {
            (*heap).ht_type.tp_call = Some(call::<B>);
        }
        if is_free(&["__buffer__", "__release_buffer__"]) && traits.has_buffer {
            // The view belongs to the target, which also releases it. With no release slot, callers would take the memory to outlive the view.
            extern "C" fn release(_: *mut PyObject, _: *mut ffi::Py_buffer) {}
            (*heap).as_buffer = ffi::PyBufferProcs { bf_getbuffer: Some(buffer::<B>), bf_releasebuffer: Some(release) };
        }
        let flags = &mut (*heap).ht_type.tp_flags;
        *flags &= !ffi::Py_TPFLAGS_BASETYPE;
        if *flags & (ffi::Py_TPFLAGS_SEQUENCE | ffi::Py_TPFLAGS_MAPPING) == 0 {
            *flags |= traits.pattern_flags;
        }
    }
}

/// # Safety
/// `obj` is a live object.
#[inline]
unsafe fn has_slot(
    obj: *mut PyObject,
    address: impl Fn(&ffi::PyNumberMethods) -> Option<usize>,
    wanted: usize,
) -> bool {
    // SAFETY: plain reads of a live class.
    unsafe { (*ffi::Py_TYPE(obj)).tp_as_number.as_ref().and_then(address) == Some(wanted) }
}

/// # Safety
/// Both are live objects, and `own` is a slot that only proxy classes have.
#[inline]
unsafe fn operate<B: Behaviour>(
    left: *mut PyObject,
    right: *mut PyObject,
    slot: impl Fn(&ffi::PyNumberMethods) -> Option<ffi::binaryfunc>,
    own: ffi::binaryfunc,
    function: ffi::binaryfunc,
    [forward, reflected]: [&'static str; 2],
) -> *mut PyObject {
    // SAFETY: an object whose class has our slot is a proxy.
    unsafe {
        let py = Python::assume_attached();
        let is_ours = |obj| has_slot(obj, |table| slot(table).map(|it| it as usize), own as usize);
        // Two ints, or two floats, never answer `NotImplemented`. Only the left can be the proxy then. The target is held,
        // since long arithmetic runs signal handlers.
        if (ffi::PyLong_CheckExact(right) != 0 || ffi::PyFloat_CheckExact(right) != 0)
            && is_ours(left)
            && !is_any_traced()
            && let Some(target) = Proxy::assume(py, &left).held_target()
            && target.get_type_ptr() == ffi::Py_TYPE(right)
            && let Some(direct) = (*ffi::Py_TYPE(right)).tp_as_number.as_ref().and_then(&slot)
        {
            return direct(target.as_ptr(), right);
        }
        apart(move || {
            let is_ours = |obj| has_slot(obj, |table| slot(table).map(|it| it as usize), own as usize);
            if is_ours(left)
                && !is_ours(right)
                && !is_any_traced()
                && let Some(answer) = Proxy::assume(py, &left).pass(|target| function(target, right))
            {
                return answer;
            }
            let (this, name, other) = if is_ours(left) { (left, forward, right) } else { (right, reflected, left) };
            in_full::<B>(this, name, other)
        })
    }
}

/// Keeps the general case out of a slot, whose common case then needs no stack frame.
#[inline(never)]
fn apart<R>(rest: impl FnOnce() -> R) -> R {
    rest()
}

/// # Safety
/// Both are live objects.
#[inline(never)]
unsafe fn in_full<B: Behaviour>(this: *mut PyObject, name: &'static str, other: *mut PyObject) -> *mut PyObject {
    // SAFETY: the caller's promise.
    unsafe {
        guard(|py| match Proxy::of(view(py, &this)) {
            Some(this) => B::special(this, name, std::slice::from_ref(view(py, &other)), None).map(Bound::into_ptr),
            None => Ok(py.NotImplemented().into_ptr()),
        })
    }
}

/// A special method with no argument, the general way.
///
/// # Safety
/// `this` is a live proxy.
#[inline(never)]
unsafe fn unary<B: Behaviour, R: super::boundary::SlotResult>(
    this: *mut PyObject,
    name: &'static str,
    finish: impl FnOnce(Bound<'_, PyAny>) -> PyResult<R>,
) -> R {
    // SAFETY: the caller's promise.
    unsafe { guard(|py| finish(B::special(Proxy::assume(py, &this), name, &[], None)?)) }
}

unsafe extern "C" fn awaited<B: Behaviour>(this: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live proxy.
    unsafe { unary::<B, _>(this, "__await__", |iterator| Ok(iterator.into_ptr())) }
}

unsafe extern "C" fn descr_get<B: Behaviour>(
    this: *mut PyObject,
    obj: *mut PyObject,
    class: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython passes a live proxy, which may be borrowed from a class, and two live objects or nulls.
    unsafe {
        let py = Python::assume_attached();
        let (held, target) = (view(py, &this).clone(), Proxy::assume(py, &this).raw_target());
        if let Some(obj) = view_optional(py, &obj).filter(|obj| !obj.is_none())
            && !target.is_null()
            && ffi::PyFunction_Check(target) != 0
            && !is_any_traced()
        {
            return super::boundary::catching(py, || super::object::method(&held, obj).map(Bound::into_ptr));
        }
        guard(|py| {
            let or_none = |raw| view_optional(py, raw).cloned().unwrap_or_else(|| py.None().into_bound(py));
            B::special(Proxy::assume(py, &this), "__get__", &[or_none(&obj), or_none(&class)], None)
                .map(Bound::into_ptr)
        })
    }
}

unsafe extern "C" fn power<B: Behaviour>(
    base: *mut PyObject,
    exponent: *mut PyObject,
    modulus: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython passes three live objects, any of which may be the proxy.
    unsafe {
        guard(|py| {
            let _nesting = Nesting::enter(py)?;
            if let Some(this) = Proxy::of(view(py, &base)).filter(|_| is_any_traced() && view(py, &modulus).is_none()) {
                return B::special(this, "__pow__", std::slice::from_ref(view(py, &exponent)), None)
                    .map(Bound::into_ptr);
            }
            let open = |raw: *mut PyObject| match Proxy::of(view(py, &raw)) {
                Some(this)
                    if has_slot(
                        raw,
                        |table| table.nb_power.map(|it| it as usize),
                        power::<B> as *const () as usize,
                    ) =>
                {
                    B::target(this)
                }
                _ => Ok(view(py, &raw).clone()),
            };
            open(base)?.pow(open(exponent)?, open(modulus)?).map(Bound::into_ptr)
        })
    }
}

/// Runs a C API call on the target, which may have to be asked for first.
///
/// # Safety
/// `this` is a live proxy, and `call` sets an exception when it fails.
#[inline]
unsafe fn on_target<B: Behaviour, R: super::boundary::SlotResult>(
    this: *mut PyObject,
    call: impl Fn(*mut PyObject) -> R + Copy,
) -> R {
    // SAFETY: the caller's promise. CPython keeps a pending exception safe from deallocators.
    unsafe {
        Proxy::assume(Python::assume_attached(), &this).pass(call).unwrap_or_else(move || {
            guard(move |py| {
                let _nesting = Nesting::enter(py)?;
                Ok(call(B::target(Proxy::assume(py, &this))?.as_ptr()))
            })
        })
    }
}

unsafe extern "C" fn truth<B: Behaviour>(this: *mut PyObject) -> c_int {
    // SAFETY: CPython passes a live proxy.
    unsafe {
        if is_any_traced() {
            return unary::<B, _>(this, "__bool__", |truth| truth.is_truthy().map(c_int::from));
        }
        on_target::<B, _>(this, |target| ffi::PyObject_IsTrue(target))
    }
}

unsafe extern "C" fn length<B: Behaviour>(this: *mut PyObject) -> isize {
    // SAFETY: CPython passes a live proxy.
    unsafe {
        if is_any_traced() {
            return unary::<B, _>(this, "__len__", |length| length.extract());
        }
        let target = Proxy::assume(Python::assume_attached(), &this).raw_target();
        if !target.is_null() && (ffi::PyList_CheckExact(target) != 0 || ffi::PyTuple_CheckExact(target) != 0) {
            return ffi::Py_SIZE(target);
        }
        apart(move || {
            on_target::<B, _>(this, |target| {
                match (*ffi::Py_TYPE(target)).tp_as_sequence.as_ref().and_then(|table| table.sq_length) {
                    Some(length) => length(target),
                    None => ffi::PyObject_Size(target),
                }
            })
        })
    }
}

unsafe extern "C" fn subscript<B: Behaviour>(this: *mut PyObject, key: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes a live proxy and a live key.
    unsafe {
        let may_be_proxy = (*ffi::Py_TYPE(key)).tp_flags & ffi::Py_TPFLAGS_HEAPTYPE != 0;
        if is_any_traced() || (may_be_proxy && Proxy::of(view(Python::assume_attached(), &key)).is_some()) {
            return in_full::<B>(this, "__getitem__", key);
        }
        let py = Python::assume_attached();
        if let Some(Ok(list)) = Proxy::assume(py, &this).held_target().map(Bound::cast_into_exact::<PyList>)
            && let Some(Ok(index)) = super::object::small_int(view(py, &key)).map(usize::try_from)
            && index < list.len()
        {
            return list.get_item_unchecked(index).into_ptr();
        }
        on_target::<B, _>(this, move |target| {
            match (*ffi::Py_TYPE(target)).tp_as_mapping.as_ref().and_then(|table| table.mp_subscript) {
                Some(subscript) => subscript(target, key),
                None => ffi::PyObject_GetItem(target, key),
            }
        })
    }
}

unsafe extern "C" fn call<B: Behaviour>(
    this: *mut PyObject,
    args: *mut PyObject,
    keywords: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: CPython passes a live proxy, a tuple, and a dict or null.
    unsafe {
        if is_any_traced() {
            return guard(|py| {
                let (args, keywords) = (view(py, &args).cast_unchecked::<PyTuple>(), view_optional(py, &keywords));
                let keywords = keywords.map(|keywords| keywords.cast_unchecked());
                B::special(Proxy::assume(py, &this), "__call__", args.as_slice(), keywords).map(Bound::into_ptr)
            });
        }
        on_target::<B, _>(this, move |target| ffi::PyObject_Call(target, args, keywords))
    }
}

unsafe extern "C" fn buffer<B: Behaviour>(this: *mut PyObject, into: *mut ffi::Py_buffer, flags: c_int) -> c_int {
    // SAFETY: CPython passes a live proxy and a view to fill, whose owner has to be null on failure.
    unsafe {
        guard(|py| {
            (*into).obj = ptr::null_mut();
            let _nesting = Nesting::enter(py)?;
            let this = Proxy::assume(py, &this);
            let mut exporter = B::target(this)?;
            if this.is_readonly() {
                exporter = PyMemoryView::from(&exporter)?.call_method0("toreadonly")?;
            }
            super::boundary::status(py, ffi::PyObject_GetBuffer(exporter.as_ptr(), into, flags)).map(|()| 0)
        })
    }
}
