//! Single C API calls on objects, for which PyO3 has no safe or no cheap form.

use std::ptr;

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyInt, PyString, PyType, PyWeakrefReference};

use super::boundary::status;
use super::class;

/// The address of the object's real class.
#[inline]
pub fn class_address(obj: &Bound<'_, PyAny>) -> usize {
    obj.get_type_ptr().addr()
}

#[inline]
pub fn address<T>(obj: &Bound<'_, T>) -> usize {
    obj.as_ptr().addr()
}

/// The value of an exact `int` that fits.
#[inline(always)]
#[expect(clippy::inline_always, reason = "the hot path of every write")]
pub fn small_int(value: &Bound<'_, PyAny>) -> Option<i64> {
    if !value.is_exact_instance_of::<PyInt>() {
        return None;
    }
    let words = value.as_ptr().wrapping_add(1).cast::<isize>();
    // SAFETY: after its header an `int` has a word for its size and sign.
    let tag = unsafe { *words };
    // From 3.12 the number of digits lies above three bits, of which the lowest two are 1 minus the sign.
    let (is_compact, sign) = if cfg!(Py_3_12) { (tag >> 3 <= 1, 1 - (tag & 3)) } else { (tag.abs() <= 1, tag) };
    match sign {
        _ if !is_compact => wide_int(value),
        0 => Some(0),
        // SAFETY: the one digit follows that word, and `check_layouts` saw its width.
        _ => Some(i64::from(unsafe { *words.add(1).cast::<u32>() }) * sign as i64),
    }
}

#[inline(never)]
fn wide_int(value: &Bound<'_, PyAny>) -> Option<i64> {
    let mut overflow = 0;
    // SAFETY: for an `int` the call runs no Python code and cannot fail.
    let number = unsafe { ffi::PyLong_AsLongLongAndOverflow(value.as_ptr(), &raw mut overflow) };
    (overflow == 0).then_some(number)
}

/// The value of an exact `float`.
#[inline]
pub fn exact_float(value: &Bound<'_, PyAny>) -> Option<f64> {
    // SAFETY: the class is checked first.
    unsafe { (ffi::PyFloat_CheckExact(value.as_ptr()) != 0).then(|| ffi::PyFloat_AS_DOUBLE(value.as_ptr())) }
}

/// The length of an exact `str`.
#[inline]
pub fn exact_str_length(value: &Bound<'_, PyAny>) -> Option<usize> {
    // SAFETY: the class is checked first.
    unsafe { (ffi::PyUnicode_CheckExact(value.as_ptr()) != 0).then(|| str_length(value.cast_unchecked())) }
}

#[inline]
pub fn str_length(text: &Bound<'_, PyString>) -> usize {
    // SAFETY: each string starts with this header. A legacy string that is not
    // ready (3.11 only) reads as empty, which merely declines a shortcut.
    unsafe { (*text.as_ptr().cast::<ffi::PyASCIIObject>()).length.cast_unsigned() }
}

/// The hash of the characters, even where a subclass defines `__hash__`.
#[inline]
pub fn str_hash(text: &Bound<'_, PyString>) -> isize {
    // SAFETY: each string starts with this header, and `str`'s own slot suits a subclass.
    unsafe {
        match (*text.as_ptr().cast::<ffi::PyASCIIObject>()).hash {
            -1 => ffi::PyUnicode_Type.tp_hash.map_or(0, |hash| hash(text.as_ptr())),
            known => known,
        }
    }
}

/// A `str`. ASCII is copied as it is.
#[inline]
pub fn new_string<'py>(py: Python<'py>, text: &str) -> PyResult<Bound<'py, PyAny>> {
    // CPython shares the shortest strings.
    if text.len() < 2 || !text.is_ascii() {
        return Ok(PyString::new(py, text).into_any());
    }
    // SAFETY: the call gives null, or a string with room for this many ASCII characters after its header, and a zero.
    unsafe {
        let made = Bound::from_owned_ptr_or_err(py, ffi::PyUnicode_New(text.len().cast_signed(), 127))?;
        ptr::copy_nonoverlapping(text.as_ptr(), made.as_ptr().cast::<ffi::PyASCIIObject>().add(1).cast(), text.len());
        Ok(made)
    }
}

/// The characters of a string that is laid out as plain ASCII.
#[inline]
fn ascii<'a>(text: &'a Bound<'_, PyString>) -> Option<&'a [u8]> {
    const COMPACT_ASCII: u8 = 0b110_0000;
    let header = text.as_ptr().cast::<ffi::PyASCIIObject>();
    // SAFETY: every string begins with this header. In this layout the two bits say that the characters follow it.
    unsafe {
        let state = *(&raw const (*header).state).cast::<u8>();
        (cfg!(target_endian = "little") && state & COMPACT_ASCII == COMPACT_ASCII)
            .then(|| std::slice::from_raw_parts(header.add(1).cast(), str_length(text)))
    }
}

/// `None` if it holds a lone surrogate.
#[inline]
pub fn utf8<'a>(text: &'a Bound<'_, PyString>) -> Option<&'a [u8]> {
    ascii(text).or_else(|| text.to_str().ok().map(str::as_bytes))
}

#[inline]
pub fn is_coroutine(value: &Bound<'_, PyAny>) -> bool {
    value.get_type_ptr() == &raw mut ffi::PyCoro_Type
}

/// Whether it has a `__next__`, or is an asynchronous generator.
#[inline]
pub fn is_iterator(value: &Bound<'_, PyAny>) -> bool {
    // SAFETY: a plain read of a live class.
    value.get_type_ptr() == &raw mut ffi::PyAsyncGen_Type || unsafe { ffi::PyIter_Check(value.as_ptr()) != 0 }
}

pub fn str_equal(left: &Bound<'_, PyString>, right: &Bound<'_, PyString>) -> bool {
    // SAFETY: comparing two strings runs no Python code and cannot fail.
    unsafe { ffi::PyUnicode_Compare(left.as_ptr(), right.as_ptr()) == 0 }
}

/// The one exact `str` with these characters, so that names compare by address.
pub fn interned<'py>(text: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyString>> {
    // SAFETY: the first call gives an owned exact string or null; the second swaps it for another.
    unsafe {
        let mut raw = ffi::PyUnicode_FromObject(text.as_ptr());
        if !raw.is_null() {
            ffi::PyUnicode_InternInPlace(&raw mut raw);
        }
        Ok(Bound::from_owned_ptr_or_err(text.py(), raw)?.cast_into_unchecked())
    }
}

#[inline]
pub fn referent<'py>(weak: &Bound<'py, PyWeakrefReference>) -> Option<Bound<'py, PyAny>> {
    let mut raw = ptr::null_mut();
    // SAFETY: for a weak reference the call cannot fail, and gives a new reference or null.
    unsafe {
        ffi::compat::PyWeakref_GetRef(weak.as_ptr(), &raw mut raw);
        Bound::from_owned_ptr_or_opt(weak.py(), raw)
    }
}

/// The object's real `__dict__`. A class has none that is safe to write to.
#[inline]
pub fn instance_dict<'py>(obj: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyDict>>> {
    // SAFETY: a plain read of a live class; the call then gives a new reference to a dict.
    unsafe {
        if (*obj.get_type_ptr()).tp_dictoffset == 0 || obj.is_instance_of::<PyType>() {
            return Ok(None);
        }
        let dict = Bound::from_owned_ptr_or_err(obj.py(), ffi::PyObject_GenericGetDict(obj.as_ptr(), ptr::null_mut()))?;
        Ok(dict.is_instance_of::<PyDict>().then(|| dict.cast_into_unchecked()))
    }
}

/// `object.__setattr__`. `None` deletes.
pub fn generic_set(
    obj: &Bound<'_, PyAny>,
    name: &Bound<'_, PyString>,
    value: Option<&Bound<'_, PyAny>>,
) -> PyResult<()> {
    let value = value.map_or(ptr::null_mut(), Bound::as_ptr);
    // SAFETY: live arguments; the callers pass instances, never classes.
    status(obj.py(), unsafe { ffi::PyObject_GenericSetAttr(obj.as_ptr(), name.as_ptr(), value) })
}

pub fn has_getter(attribute: &Bound<'_, PyAny>) -> bool {
    // SAFETY: a plain read of a live class.
    unsafe { (*attribute.get_type_ptr()).tp_descr_get.is_some() }
}

/// Whether it defines `__set__` or `__delete__`.
pub fn has_setter(attribute: &Bound<'_, PyAny>) -> bool {
    // SAFETY: a plain read of a live class.
    unsafe { (*attribute.get_type_ptr()).tp_descr_set.is_some() }
}

/// What a class attribute gives when it is read through `obj`.
pub fn bind<'py>(attribute: Bound<'py, PyAny>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let class = obj.get_type();
    // SAFETY: the slot gets its own instance and two more live objects.
    unsafe {
        match (*attribute.get_type_ptr()).tp_descr_get {
            Some(get) => Bound::from_owned_ptr_or_err(obj.py(), get(attribute.as_ptr(), obj.as_ptr(), class.as_ptr())),
            None => Ok(attribute),
        }
    }
}

/// Whether it is the descriptor of an entry in `__slots__`.
pub fn is_slot(attribute: &Bound<'_, PyAny>) -> bool {
    // SAFETY: the descriptor's class is checked before its definition, which outlives it, is read.
    unsafe {
        attribute.get_type_ptr() == &raw mut ffi::PyMemberDescr_Type && {
            let member = &*(*attribute.as_ptr().cast::<ffi::PyMemberDescrObject>()).d_member;
            member.type_code == ffi::Py_T_OBJECT_EX && member.flags & ffi::Py_READONLY == 0
        }
    }
}

/// Where `obj` keeps the value of a slot, if `slot` is one of its class's.
fn slot_of(obj: &Bound<'_, PyAny>, slot: &Bound<'_, PyAny>) -> Option<*mut *mut ffi::PyObject> {
    // SAFETY: the descriptor's class is checked first, and then that it belongs to the object's.
    unsafe {
        let descriptor = is_slot(slot).then(|| &*slot.as_ptr().cast::<ffi::PyMemberDescrObject>())?;
        (ffi::PyType_IsSubtype(obj.get_type_ptr(), descriptor.d_common.d_type) != 0)
            .then(|| obj.as_ptr().byte_offset((*descriptor.d_member).offset).cast())
    }
}

pub fn slot_value<'py>(obj: &Bound<'py, PyAny>, slot: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
    // SAFETY: a slot holds null or a reference that the object owns.
    unsafe { Bound::from_borrowed_ptr_or_opt(obj.py(), *slot_of(obj, slot)?) }
}

/// Hands back the old value, to be released afterwards.
pub fn swap_slot<'py>(
    obj: &Bound<'py, PyAny>,
    slot: &Bound<'py, PyAny>,
    value: Option<Bound<'py, PyAny>>,
) -> Option<Bound<'py, PyAny>> {
    let place = slot_of(obj, slot)?;
    // SAFETY: ownership of one reference goes in and of one comes out.
    unsafe { Bound::from_owned_ptr_or_opt(obj.py(), place.replace(value.map_or(ptr::null_mut(), Bound::into_ptr))) }
}

/// A method found the way that special methods are: on the class alone.
pub fn special<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
    class::lookup(&obj.get_type(), name).map(|found| bind(found, obj)).transpose()
}

/// Whether `hash()` is worth trying.
pub fn claims_hash(obj: &Bound<'_, PyAny>) -> bool {
    // SAFETY: a plain read of a live class.
    let hash = unsafe { (*obj.get_type_ptr()).tp_hash };
    hash.is_some_and(|hash| hash as usize != ffi::PyObject_HashNotImplemented as *const () as usize)
}

/// Runs `describe` unless a `repr` of `obj` is already under way on this thread.
pub fn repr_once<R>(obj: &Bound<'_, PyAny>, describe: impl FnOnce() -> PyResult<R>) -> PyResult<Option<R>> {
    // SAFETY: a live object.
    let entered = unsafe { ffi::Py_ReprEnter(obj.as_ptr()) };
    status(obj.py(), entered)?;
    if entered > 0 {
        return Ok(None);
    }
    let text = describe();
    // SAFETY: pairs with the successful call above.
    unsafe { ffi::Py_ReprLeave(obj.as_ptr()) };
    text.map(Some)
}

/// Whether reads follow `object`'s rules, with no hook.
#[inline]
pub fn is_read_plainly(obj: &Bound<'_, PyAny>) -> bool {
    // SAFETY: plain reads of live classes.
    unsafe {
        (*obj.get_type_ptr()).tp_getattro.map(|get| get as usize)
            == ffi::PyBaseObject_Type.tp_getattro.map(|get| get as usize)
    }
}

/// Whether `obj.__class__` is sure to be its real class.
#[inline]
pub fn has_honest_class(obj: &Bound<'_, PyAny>) -> bool {
    let py = obj.py();
    let name = crate::ffi::intern!(py, "__class__");
    // SAFETY: plain reads of live classes; the lookups return borrowed references or null.
    unsafe {
        let (class, root) = (obj.get_type_ptr(), &raw mut ffi::PyBaseObject_Type);
        let [own, plain, of_models] = [class, root, super::model::base(py).as_type_ptr()]
            .map(|it| crate::ffi::undeclared::_PyType_Lookup(it, name.as_ptr()));
        is_read_plainly(obj) && (own == plain || own == of_models)
    }
}

/// `object.__getattribute__`.
pub fn generic_get<'py>(obj: &Bound<'py, PyAny>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
    // SAFETY: live arguments; the call gives a new reference or sets an error.
    unsafe { Bound::from_owned_ptr_or_err(obj.py(), ffi::PyObject_GenericGetAttr(obj.as_ptr(), name.as_ptr())) }
}

/// Whether the name begins with something other than an underscore.
#[inline]
pub fn is_public(name: &Bound<'_, PyString>) -> bool {
    if let Some(characters) = ascii(name) {
        return characters.first().is_some_and(|first| *first != b'_');
    }
    // SAFETY: reading the first character of a string that has one cannot fail.
    str_length(name) > 0 && unsafe { ffi::PyUnicode_ReadChar(name.as_ptr(), 0) } != u32::from('_')
}

/// `==` for two plain numbers or strings of one class, under the rules of a fast path. NaN is left undecided.
#[inline]
pub fn are_equal(left: &Bound<'_, PyAny>, right: &Bound<'_, PyAny>) -> Option<bool> {
    if left.is(right) {
        Some(true)
    } else if let Some(left) = small_int(left) {
        Some(left == small_int(right)?)
    } else if let (Ok(left), Ok(right)) = (left.cast_exact::<PyFloat>(), right.cast_exact::<PyFloat>()) {
        left.value().partial_cmp(&right.value()).map(std::cmp::Ordering::is_eq)
    } else if let (Ok(left), Ok(right)) = (left.cast_exact(), right.cast_exact()) {
        Some(str_equal(left, right))
    } else {
        (left.is_instance_of::<pyo3::types::PyBool>() && right.is_instance_of::<pyo3::types::PyBool>()).then_some(false)
    }
}

/// Refuses an interpreter whose integers and strings are not laid out as this file reads them.
pub fn check_layouts(py: Python<'_>) -> PyResult<()> {
    let samples = [0_i64, 1, -1, 70_000, -70_000, (1 << 30) - 1, 1 << 30, -(1 << 40)];
    let names = ["", "a", "_a", "é", "_é"];
    if samples.into_iter().all(|sample| small_int(&PyInt::new(py, sample)) == Some(sample))
        && names.map(|name| is_public(&PyString::new(py, name))) == [false, true, false, true, false]
    {
        return Ok(());
    }
    Err(pyo3::exceptions::PyImportError::new_err(
        "attrium does not know how this CPython lays out its integers or strings",
    ))
}

/// `types.MethodType(function, obj)`, without a call that could fail for want of stack. Slots would hide that error.
pub fn method<'py>(function: &Bound<'py, PyAny>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    // SAFETY: live arguments; the call gives a new reference or sets an error.
    unsafe { Bound::from_owned_ptr_or_err(obj.py(), super::undeclared::PyMethod_New(function.as_ptr(), obj.as_ptr())) }
}

#[inline]
pub fn reference_count(obj: &Bound<'_, PyAny>) -> isize {
    // SAFETY: a plain read of a live object.
    unsafe { ffi::Py_REFCNT(obj.as_ptr()) }
}

/// Whether anything but this one reference holds the object.
#[inline]
pub fn is_shared(obj: &Bound<'_, PyAny>) -> bool {
    reference_count(obj) > 1
}
