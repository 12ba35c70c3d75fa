//! Subclasses of `list`, `dict` and `set` that remember where they belong.

use std::ffi::{CStr, c_int, c_void};
use std::mem::offset_of;
use std::ptr;

use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PySet, PyString, PyType, PyWeakrefReference};

use super::boundary::{status, view, view_optional};
use super::heap_type::{StaticType, TypeSpec, freeze, visit_all};
use super::method::Method;

/// Which built-in a checked container derives from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    List,
    Dict,
    Set,
}

static CLASSES: [StaticType; 3] = [StaticType::new(), StaticType::new(), StaticType::new()];

impl Shape {
    pub fn builtin(self, py: Python<'_>) -> Bound<'_, PyType> {
        match self {
            Self::List => py.get_type::<PyList>(),
            Self::Dict => py.get_type::<PyDict>(),
            Self::Set => py.get_type::<PySet>(),
        }
    }

    #[inline]
    fn class(self) -> &'static StaticType {
        &CLASSES[self as usize]
    }

    /// The size of the built-in part, where the tail begins.
    #[inline]
    const fn head_size(self) -> usize {
        match self {
            Self::List => size_of::<ffi::PyListObject>(),
            Self::Dict => size_of::<ffi::PyDictObject>(),
            Self::Set => size_of::<ffi::PySetObject>(),
        }
    }
}

/// Follows the built-in's own fields. Each reference is set at most once.
#[repr(C)]
struct Tail {
    validator: *mut PyObject,
    field: *mut PyObject,
    owner: *mut PyObject,
    /// For a dict, null or what `containers/key_order.rs` keeps.
    key_order: *mut PyObject,
    /// For a dict, null or an empty `defaultdict` or `Counter` that answers for missing keys.
    fallback: *mut PyObject,
    ownership: Ownership,
    /// When the ownership last changed.
    moved_at: u64,
}

/// Whether a container is part of the field that it was made for, and so whether and how it may change.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
pub enum Ownership {
    /// Not, or no longer, part of a field's value.
    Detached = 0,
    Owned,
    /// Part of a read-only field's value.
    ReadOnly,
    /// A copy of what a store holds.
    Snapshot,
}

/// Where a new container belongs.
#[derive(Clone, Copy)]
pub struct Owner<'a, 'py> {
    pub field: &'a Bound<'py, PyAny>,
    pub owner: Option<&'a Bound<'py, PyWeakrefReference>>,
}

/// A list, dict or set that is known to be one of ours.
#[derive(Clone, Copy)]
pub struct Checked<'a, 'py> {
    obj: &'a Bound<'py, PyAny>,
    shape: Shape,
}

impl<'a, 'py> Checked<'a, 'py> {
    #[inline]
    pub fn of(obj: &'a Bound<'py, PyAny>) -> Option<Self> {
        let class = obj.get_type_ptr();
        let shape = [Shape::List, Shape::Dict, Shape::Set].into_iter().find(|shape| shape.class().raw() == class)?;
        Some(Self { obj, shape })
    }

    /// An empty, loose container.
    pub fn create(
        shape: Shape,
        validator: &Bound<'py, PyAny>,
        owned_by: Owner<'_, 'py>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = validator.py();
        let class = shape.class().raw();
        // SAFETY: the built-in's `tp_new` allocates for the subclass and zeroes the tail.
        unsafe {
            let nothing = pyo3::types::PyTuple::empty(py);
            let raw =
                (*(*class).tp_base).tp_new.map_or(ptr::null_mut(), |new| new(class, nothing.as_ptr(), ptr::null_mut()));
            let obj = Bound::from_owned_ptr_or_err(py, raw)?;
            let tail = Checked { obj: &obj, shape }.tail();
            (*tail).validator = validator.clone().into_ptr();
            (*tail).field = owned_by.field.clone().into_ptr();
            (*tail).owner = owned_by.owner.map_or(ptr::null_mut(), |owner| owner.clone().into_ptr());
            Ok(obj)
        }
    }

    #[inline]
    pub fn object(self) -> &'a Bound<'py, PyAny> {
        self.obj
    }

    #[inline]
    pub fn shape(self) -> Shape {
        self.shape
    }

    #[inline]
    fn tail(self) -> *mut Tail {
        self.obj.as_ptr().wrapping_byte_add(self.shape.head_size()).cast()
    }

    #[inline]
    pub fn validator(self) -> Option<&'a Bound<'py, PyAny>> {
        // SAFETY: the reference is never replaced, so it lasts as long as the container.
        unsafe { view_optional(self.obj.py(), &(*self.tail()).validator) }
    }

    #[inline]
    pub fn owned_by(self) -> Option<Owner<'a, 'py>> {
        // SAFETY: as in `validator`; the owner is a weak reference or null.
        unsafe {
            let tail = self.tail();
            let owner = view_optional(self.obj.py(), &(*tail).owner).map(|owner| owner.cast_unchecked());
            Some(Owner { field: view_optional(self.obj.py(), &(*tail).field)?, owner })
        }
    }

    #[inline]
    pub fn ownership(self) -> Ownership {
        // SAFETY: the tail is ours, and zero is a valid ownership.
        unsafe { (*self.tail()).ownership }
    }

    pub fn set_ownership(self, ownership: Ownership, now: u64) {
        // SAFETY: the tail is ours.
        unsafe { ((*self.tail()).ownership, (*self.tail()).moved_at) = (ownership, now) };
    }

    pub fn moved_at(self) -> u64 {
        // SAFETY: the tail is ours.
        unsafe { (*self.tail()).moved_at }
    }

    pub fn fallback(self) -> Option<&'a Bound<'py, PyAny>> {
        // SAFETY: as in `validator`.
        unsafe { view_optional(self.obj.py(), &(*self.tail()).fallback) }
    }

    pub fn offer_fallback(self, fallback: Bound<'py, PyAny>) {
        if self.fallback().is_none() {
            // SAFETY: the word is null, and takes over a reference.
            unsafe { (*self.tail()).fallback = fallback.into_ptr() };
        }
    }

    pub fn key_order(self) -> Option<Bound<'py, PyDict>> {
        // SAFETY: the word is null, or a dict that the container owns.
        unsafe { Some(Bound::from_borrowed_ptr_or_opt(self.obj.py(), (*self.tail()).key_order)?.cast_into_unchecked()) }
    }

    pub fn ensure_key_order(self) -> Bound<'py, PyDict> {
        let made = self.key_order().unwrap_or_else(|| PyDict::new(self.obj.py()));
        // Allocating can run a finaliser that gets here first.
        self.key_order().unwrap_or_else(|| {
            // SAFETY: the word is null, and takes over a reference.
            unsafe { (*self.tail()).key_order = made.clone().into_ptr() };
            made
        })
    }
}

/// Appends if the list has room to spare, which cannot fail.
#[inline]
pub fn push_within_capacity(list: &Bound<'_, PyList>, item: &Bound<'_, PyAny>) -> bool {
    let raw = list.as_ptr().cast::<ffi::PyListObject>();
    // SAFETY: the cell after the last item is allocated and unused.
    unsafe {
        let length = (*raw).ob_base.ob_size;
        if length >= (*raw).allocated {
            return false;
        }
        (*raw).ob_item.offset(length).write(item.clone().into_ptr());
        (*raw).ob_base.ob_size = length + 1;
    }
    true
}

/// Takes the last item, unless the list ought to give back memory.
#[inline]
pub fn pop_within_capacity<'py>(list: &Bound<'py, PyList>) -> Option<Bound<'py, PyAny>> {
    const SMALL: isize = 16;
    let raw = list.as_ptr().cast::<ffi::PyListObject>();
    // SAFETY: the list gives up its reference by shrinking past it.
    unsafe {
        let last = (*raw).ob_base.ob_size - 1;
        if last < 0 || (*raw).allocated > SMALL.max(last * 2) {
            return None;
        }
        (*raw).ob_base.ob_size = last;
        Bound::from_owned_ptr_or_opt(list.py(), *(*raw).ob_item.offset(last))
    }
}

/// The first entry at or after a position in the dict's table, with its own position.
#[inline]
pub fn entry_from<'py>(dict: &Bound<'py, PyDict>, position: usize) -> Option<(usize, [Bound<'py, PyAny>; 2])> {
    let (mut next, mut key, mut value) = (isize::try_from(position).ok()?, ptr::null_mut(), ptr::null_mut());
    // SAFETY: the call takes any position, and gives borrowed references when it finds an entry.
    unsafe {
        (ffi::PyDict_Next(dict.as_ptr(), &raw mut next, &raw mut key, &raw mut value) != 0)
            .then(|| ((next - 1).cast_unsigned(), [key, value].map(|raw| Bound::from_borrowed_ptr(dict.py(), raw))))
    }
}

/// The entries of a dict that may change meanwhile, which PyO3's iterator would answer with a panic.
#[inline]
pub fn entries<'py>(dict: &Bound<'py, PyDict>) -> impl Iterator<Item = (Bound<'py, PyAny>, Bound<'py, PyAny>)> {
    let mut position = 0;
    let next = move || entry_from(dict, position).inspect(|(at, _)| position = at + 1).map(|(_, pair)| pair.into());
    std::iter::from_fn(next).take(dict.len())
}

/// Replaces `list[start..end]`, with both ends clamped.
pub fn splice<'py>(list: &Bound<'py, PyList>, start: usize, end: usize, items: &[Bound<'py, PyAny>]) -> PyResult<()> {
    if let ([item], true) = (items, start >= list.len()) {
        return list.append(item);
    }
    let items = if items.is_empty() { None } else { Some(PyList::new(list.py(), items)?) };
    let items = items.as_ref().map_or(ptr::null_mut(), Bound::as_ptr);
    // SAFETY: a live list, and a list or null, which deletes.
    status(list.py(), unsafe { ffi::PyList_SetSlice(list.as_ptr(), start.cast_signed(), end.cast_signed(), items) })
}

pub fn create_class(py: Python<'_>, shape: Shape, methods: Vec<Method>) -> PyResult<Bound<'_, PyType>> {
    const REFERENCES: [(&CStr, usize); 5] = [
        (c"fallback", offset_of!(Tail, fallback)),
        (c"validator", offset_of!(Tail, validator)),
        (c"field", offset_of!(Tail, field)),
        (c"owner", offset_of!(Tail, owner)),
        (c"key_order", offset_of!(Tail, key_order)),
    ];
    let name = match shape {
        Shape::List => c"attrium._core.CheckedList",
        Shape::Dict => c"attrium._core.CheckedDict",
        Shape::Set => c"attrium._core.CheckedSet",
    };
    let builtin = shape.builtin(py);
    // SAFETY: a plain read of a live class.
    assert_eq!(unsafe { (*builtin.as_type_ptr()).tp_basicsize }.cast_unsigned(), shape.head_size());
    // With no deallocator of ours the class gets CPython's, which releases the
    // members and guards against deep chains.
    let mut spec = TypeSpec::new(name, shape.head_size() + size_of::<Tail>())
        .slot(ffi::Py_tp_new, new as *const ())
        .slot(ffi::Py_tp_traverse, traverse as *const ())
        .slot(ffi::Py_tp_clear, clear as *const ());
    for (name, offset) in REFERENCES {
        spec = spec.reference(name, shape.head_size() + offset);
    }
    // SAFETY: the functions below have their slots' signatures, and the size was checked.
    let class = unsafe { spec.build(&builtin)? };
    for (name, _) in REFERENCES {
        class.delattr(PyString::new(py, &name.to_string_lossy()))?;
    }
    Method::install(&class, methods)?;
    freeze(&class);
    shape.class().set(&class);
    Ok(class)
}

/// `type(items)(...)`, which generic code uses to rebuild a container, gives the plain built-in.
unsafe extern "C" fn new(class: *mut PyTypeObject, args: *mut PyObject, keywords: *mut PyObject) -> *mut PyObject {
    // SAFETY: CPython passes one of our final classes, a tuple, and a dict or null.
    unsafe { ffi::PyObject_Call((*class).tp_base.cast(), args, keywords) }
}

unsafe extern "C" fn traverse(this: *mut PyObject, visit: ffi::visitproc, arg: *mut c_void) -> c_int {
    // SAFETY: the collector passes one of our containers, which owns its tail and its class.
    unsafe {
        let class = ffi::Py_TYPE(this);
        let Some(checked) = Checked::of(view(Python::assume_attached(), &this)) else { return 0 };
        let tail = &*checked.tail();
        match visit_all(
            &[tail.validator, tail.field, tail.owner, tail.key_order, tail.fallback, class.cast()],
            visit,
            arg,
        ) {
            0 => (*(*class).tp_base).tp_traverse.map_or(0, |inherited| inherited(this, visit, arg)),
            answer => answer,
        }
    }
}

/// Leaves the tail: a cycle through it also passes through a class or a plain dict, which the collector clears.
unsafe extern "C" fn clear(this: *mut PyObject) -> c_int {
    // SAFETY: the built-in's slot suits its subclass.
    unsafe { (*(*ffi::Py_TYPE(this)).tp_base).tp_clear.map_or(0, |inherited| inherited(this)) }
}
