//! Connects the native base class and metaclass to what models do.

use pyo3::basic::CompareOp;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use super::guard;
use crate::api::{compare, copying, pickling, replace, repr};
use crate::ffi::model::{self, Behaviour, Instance};
use crate::ffi::{Arguments, Method, class, meta, recording};
use crate::graph::SlotReads;
use crate::schema::Schema;
use crate::write::{assign, construct, fast};

/// What the native base class does, for `ffi` to call.
pub struct Models;

impl Behaviour for Models {
    type Data = Schema;

    #[inline]
    fn fast_set<'py>(
        this: &Instance<'py>,
        name: &Bound<'py, PyString>,
        value: &Bound<'py, PyAny>,
    ) -> Option<PyResult<()>> {
        fast::assign_fast(this, name, value)
    }

    #[inline]
    fn fast_equal<'py>(this: &Instance<'py>, other: &Instance<'py>) -> Option<bool> {
        compare::fast_equal(this, other)
    }

    fn set<'py>(
        this: &Bound<'py, PyAny>,
        name: &Bound<'py, PyString>,
        value: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<()> {
        assign::set_attribute(this, name, value)
    }

    #[inline]
    fn is_ready(schema: &Bound<'_, Schema>) -> bool {
        schema.get().is_ready() && !schema.get().keywords.mixin
    }

    fn allocate<'py>(class: &Bound<'py, PyType>) -> PyResult<Instance<'py>> {
        construct::allocate(class)
    }

    #[inline]
    fn fast_init<'py>(this: &Instance<'py>, schema: &Bound<'py, Schema>, arguments: Arguments<'_, 'py>) -> bool {
        construct::fast_init(this, schema.get(), arguments)
    }

    fn init<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> PyResult<()> {
        construct::init(this, arguments)
    }

    fn hook_init(class: &Bound<'_, PyType>) -> PyResult<()> {
        super::hook::Hook::put_round_init(class)
    }

    fn around_init(this: &Bound<'_, PyAny>, init: &dyn Fn() -> PyResult<()>) -> PyResult<()> {
        construct::around_init(this, &[], init)
    }

    #[inline]
    fn fast_around_init<'py>(
        this: &Instance<'py>,
        schema: &Bound<'py, Schema>,
        init: &dyn Fn() -> PyResult<()>,
    ) -> PyResult<()> {
        construct::fast_around_init(this, schema.get(), init)
    }

    fn repr<'py>(this: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        repr::repr(this)
    }

    fn compare<'py>(this: &Bound<'py, PyAny>, other: &Bound<'py, PyAny>, op: CompareOp) -> PyResult<Bound<'py, PyAny>> {
        compare::compare(this, other, op)
    }

    fn hash(this: &Bound<'_, PyAny>) -> PyResult<isize> {
        compare::hash(this)
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    let instance_check =
        Method::with_fast_path(c"__instancecheck__", guard::fast_instance_check, guard::instance_check);
    module.add("NativeMeta", meta::create(py, vec![instance_check])?)?;
    let base = model::create::<Models>(py)?;
    let native = class::mro(&base).swap_remove(1);
    // Only `order=True` brings the orderings, so that a mixin's or `total_ordering`'s can apply.
    for name in ["__lt__", "__le__", "__gt__", "__ge__", "__ne__"] {
        native.delattr(name)?;
    }
    let methods = vec![
        Method::new(c"__reduce_ex__", pickling::reduce),
        Method::new(c"__getstate__", pickling::get_state),
        Method::new(c"__setstate__", pickling::set_state_method),
        Method::new(c"__replace__", replace::replace_method),
        Method::new(c"__rich_repr__", repr::shown_pairs),
    ];
    Method::install(&base, methods)?;
    copying::install(module, &base)?;
    model::seal_base(py);
    recording::create_class::<SlotReads>(py)?;
    module.add("NativeModel", native)?;
    module.add("ModelBase", base)
}
