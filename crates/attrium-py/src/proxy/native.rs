//! Connects the native base class to what proxies do.

use std::ffi::CStr;

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString, PyTuple, PyType};

use super::classes::{self, declared_class};
use super::forward::{self, Forwarder};
use super::table::{self, Group, TABLE};
use super::{attributes, readonly, target};
use crate::ffi::proxy::{self, Behaviour, Proxy};
use crate::ffi::{Arguments, GilOnce, Method, class};
use crate::support::errors::class_name;
use crate::support::imports::{CLASSMETHOD, COPY_PROXY, DEEPCOPY_PROXY, Import, REDUCE_PROXY};

const DOC: &CStr = c"Proxy(target, /)
--

Stand in for `target`: forward its attributes, and exactly the special methods that its class has.

What a subclass declares stays on the proxy: methods, descriptors, annotations, and names that begin with `_self_`.

>>> class Counting(Proxy):
...     reads: int = 0
...     def __getitem__(self, index):
...         self.reads += 1
...         return super().__getitem__(index)
>>> letters = Counting(['a', 'b'])
>>> letters[1], len(letters), letters.reads
('b', 2, 1)";

type Answer<'py> = PyResult<Bound<'py, PyAny>>;

/// The subclasses that `lazy_proxy` and `readonly` use.
#[derive(Clone, Copy)]
pub enum Stock {
    Lazy,
    ReadOnly,
}

impl Stock {
    pub fn class(self, py: Python<'_>) -> PyResult<Bound<'_, PyType>> {
        static CLASSES: [GilOnce<Py<PyType>>; 2] = [GilOnce::new(), GilOnce::new()];
        let name = ["LazyProxy", "ReadOnlyProxy"][self as usize];
        let make = || classes::stock_class(name, &proxy::base(py), &PyDict::new(py)).map(Bound::unbind);
        Ok(CLASSES[self as usize].get_or_try_init(py, make)?.bind(py).clone())
    }
}

pub fn require<'a, 'py>(obj: &'a Bound<'py, PyAny>) -> PyResult<&'a Proxy<'py>> {
    Proxy::of(obj).ok_or_else(|| PyTypeError::new_err(format!("expected a Proxy, got {}", class_name(obj))))
}

/// A proxy with no target yet, and with the abilities of `like`.
pub fn allocate<'py>(class: &Bound<'py, PyType>, like: &Bound<'py, PyType>) -> PyResult<Proxy<'py>> {
    let py = class.py();
    if !class::derives_from(class, &proxy::base(py)) {
        return Err(PyTypeError::new_err(format!("{} is not a subclass of Proxy", class::name(class))));
    }
    if class::is_abstract(class) {
        let names = PyString::new(py, ", ").call_method1("join", (class.getattr("__abstractmethods__")?,))?;
        return Err(PyTypeError::new_err(format!(
            "Can't instantiate abstract class {} without {names}",
            class::name(class)
        )));
    }
    // Calling a generated class has to give an instance of it, or Python would skip `__init__`.
    let real = if classes::is_generated(class) { class.clone() } else { classes::fitting(class, like)? };
    let this = Proxy::allocate(&real)?;
    if declared_class(class).is(Stock::ReadOnly.class(py)?) {
        this.make_readonly();
    }
    Ok(this)
}

pub struct Proxies;

impl Behaviour for Proxies {
    #[inline]
    fn known_class<'py>(declared: &Bound<'py, PyType>, target: &Bound<'py, PyAny>) -> Option<Bound<'py, PyType>> {
        classes::recent(declared, &target.get_type())
    }

    fn blank<'py>(class: &Bound<'py, PyType>) -> PyResult<Proxy<'py>> {
        allocate(class, &class.py().get_type::<PyAny>())
    }

    fn init<'py>(this: &Proxy<'py>, arguments: Arguments<'_, 'py>) -> PyResult<()> {
        let [target] = arguments.exactly("Proxy")?;
        if this.is_readonly() && this.held_target().is_some() {
            return Err(readonly::refusal(this, "__init__"));
        }
        target::set(this, target)
    }

    fn get<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>) -> Answer<'py> {
        attributes::get(this, name)
    }

    fn set<'py>(this: &Proxy<'py>, name: &Bound<'py, PyString>, value: Option<&Bound<'py, PyAny>>) -> PyResult<()> {
        attributes::set(this, name, value)
    }

    fn target<'py>(this: &Proxy<'py>) -> Answer<'py> {
        target::of(this)
    }

    fn special<'py>(
        this: &Proxy<'py>,
        name: &str,
        arguments: &[Bound<'py, PyAny>],
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> Answer<'py> {
        forward::run(this, table::find(name).expect("each slot is in the table"), arguments, keywords)
    }
}

fn get_missing<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [name] = arguments.exactly("__getattr__")?;
    attributes::from_target(require(this)?, name.cast()?)
}

fn mro_entries<'py>(this: &Bound<'py, PyAny>, _: Arguments<'_, 'py>) -> Answer<'py> {
    Ok(PyTuple::new(this.py(), [target::unwrap(this)?])?.into_any())
}

fn call_helper<'py>(helper: &Import, this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    helper.get(this.py())?.call1(PyTuple::new(this.py(), [std::slice::from_ref(this), arguments.positional].concat())?)
}

/// The subclasses that users wrote.
#[pyfunction(name = "__subclasses__", signature = (class, /))]
fn subclasses<'py>(class: &Bound<'py, PyType>) -> PyResult<Bound<'py, PyList>> {
    let py = class.py();
    let mut all = class::subclasses(class)?;
    let stock = [Stock::Lazy.class(py)?, Stock::ReadOnly.class(py)?];
    all.retain(|subclass| !classes::is_generated(subclass) && !stock.iter().any(|stock| stock.is(subclass)));
    PyList::new(py, all)
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    let base = proxy::create::<Proxies>(py, DOC)?;
    for special in TABLE.iter().filter(|special| special.group == Group::Universal) {
        base.setattr(&special.name, Forwarder(special))?;
    }
    let methods = vec![
        Method::new(c"__getattr__", get_missing),
        Method::new(c"__mro_entries__", mro_entries),
        Method::new(c"__copy__", |this, arguments| call_helper(&COPY_PROXY, this, arguments)),
        Method::new(c"__deepcopy__", |this, arguments| call_helper(&DEEPCOPY_PROXY, this, arguments)),
        Method::new(c"__reduce__", |this, arguments| call_helper(&REDUCE_PROXY, this, arguments)),
    ];
    Method::install(&base, methods)?;
    let class_method = CLASSMETHOD.get(py)?;
    base.setattr("__subclasses__", class_method.call1((wrap_pyfunction!(subclasses, module)?,))?)?;
    base.setattr("__class_getitem__", class_method.call1((py.get_type::<pyo3::types::PyGenericAlias>(),))?)?;
    classes::prepare(&base)?;
    proxy::seal_base(py);
    module.add("Proxy", base)?;
    module.add("LazyProxy", Stock::Lazy.class(py)?)?;
    module.add("ReadOnlyProxy", Stock::ReadOnly.class(py)?)?;
    crate::add_functions!(
        module,
        classes::declared_class,
        readonly::readonly,
        readonly::is_readonly,
        target::is_resolved,
        target::lazy_proxy,
        target::plain_proxy,
        target::proxy_parts,
        target::restore_proxy,
        target::unwrap,
    );
    Ok(())
}
