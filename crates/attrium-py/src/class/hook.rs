//! A method that stands in front of one of a user's class, and passes for it.

use pyo3::exceptions::{PyAttributeError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use super::checked::Checks;
use crate::ffi::class::{self, Namespace};
use crate::ffi::function::{self, Call, Entry, Function};
use crate::ffi::{Nesting, intern, object};
use crate::support::errors::brief;
use crate::write::construct;

/// What `@managed` and `@checked` put on a class.
#[pyclass(frozen, immutable_type, weakref, module = "attrium._core")]
pub struct Hook {
    entry: Entry,
    name: Py<PyString>,
    /// The class's own method. Without one, the next in the MRO runs.
    own: Option<Py<PyAny>>,
    /// The method that reflection is shown.
    shown: Py<PyAny>,
    role: Role,
}

enum Role {
    /// Round the `__init__` of a managed class or a model.
    Build { assigned: Vec<Py<PyString>>, writes_dict: bool },
    /// In front of `__setattr__`.
    CheckAssignment(Py<Checks>),
    /// After an `__init__` that may not go through `__setattr__`.
    CheckSelf(Py<Checks>),
    /// After a method that makes a named tuple.
    CheckResult(Py<Checks>),
}

#[pymethods]
impl Hook {
    /// `details` are the class's `Checks` or, for a managed class, what its `__init__` is known to do.
    #[new]
    fn new(
        name: &Bound<'_, PyString>,
        own: Option<Py<PyAny>>,
        shown: Py<PyAny>,
        details: &Bound<'_, PyAny>,
    ) -> PyResult<Py<Self>> {
        let role = match details.extract::<Py<Checks>>() {
            Ok(checks) if name == "__setattr__" => Role::CheckAssignment(checks),
            Ok(checks) if name == "__init__" => Role::CheckSelf(checks),
            Ok(checks) => Role::CheckResult(checks),
            Err(_) => {
                let (assigned, writes_dict): (Vec<Bound<'_, PyString>>, bool) = details.extract()?;
                let assigned = assigned.iter().map(|name| object::interned(name).map(Bound::unbind));
                Role::Build { assigned: assigned.collect::<PyResult<_>>()?, writes_dict }
            }
        };
        let hook = Self { entry: Entry::of::<Self>(), name: object::interned(name)?.unbind(), own, shown, role };
        Ok(Bound::new(name.py(), hook).inspect(function::install)?.unbind())
    }

    #[pyo3(signature = (*args, **kwargs))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        args: &Bound<'py, PyTuple>,
        kwargs: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        function::call_packed(this, args, kwargs)
    }

    fn __get__<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        _class: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if obj.is_none() { Ok(this.clone().into_any()) } else { object::method(this, obj) }
    }

    fn __getattribute__<'py>(this: &Bound<'py, Self>, name: &Bound<'py, PyString>) -> PyResult<Bound<'py, PyAny>> {
        let _nesting = Nesting::enter(this.py())?;
        let shown = this.get().shown.bind(this.py());
        match &*name.to_string_lossy() {
            "__wrapped__" => Ok(shown.clone()),
            "__attrium_hook__" if matches!(this.get().role, Role::Build { .. }) => {
                Ok(this.get().name.bind(this.py()).clone().into_any())
            }
            "__call__" | "__class__" | "__get__" | "__reduce__" | "__reduce_ex__" => object::generic_get(this, name),
            // Without it, `inspect` in later releases of 3.13 unwraps the bound hook, and counts `self` as a parameter.
            "__signature__" if this.py().version_info() >= (3, 13, 1) && !cfg!(Py_3_14) => {
                crate::support::imports::SIGNATURE.get(this.py())?.call1((shown,)).or_else(|_| shown.getattr(name))
            }
            // It would make a built-in method's `self` look bound already.
            "__text_signature__" | "__objclass__" => Err(PyAttributeError::new_err(name.clone().unbind())),
            _ => shown.getattr(name),
        }
    }

    fn __setattr__(&self, name: &Bound<'_, PyString>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.shown.bind(name.py()).setattr(name, value)
    }

    fn __repr__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyString>> {
        self.shown.bind(py).repr()
    }

    /// For cloudpickle, which sends a class by value.
    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let (py, Self { name, own, shown, role, .. }) = (this.py(), this.get());
        let details = match role {
            Role::Build { assigned, writes_dict } => (assigned, writes_dict).into_pyobject(py)?.into_any(),
            Role::CheckAssignment(it) | Role::CheckSelf(it) | Role::CheckResult(it) => it.bind(py).clone().into_any(),
        };
        (this.get_type(), (name, own, shown, details)).into_pyobject(py)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.own)?;
        visit.call(&self.shown)?;
        match &self.role {
            Role::Build { .. } => Ok(()),
            Role::CheckAssignment(it) | Role::CheckSelf(it) | Role::CheckResult(it) => visit.call(it),
        }
    }
}

impl Hook {
    /// For a model class whose `__init__` is called by a metaclass or a factory.
    pub fn put_round_init(class: &Bound<'_, PyType>) -> PyResult<()> {
        let (py, name) = (class.py(), intern!(class.py(), "__init__"));
        let Some(shown) = class::lookup(class, name).filter(|it| !it.is_instance_of::<Self>()) else { return Ok(()) };
        let details = (PyTuple::empty(py), false).into_pyobject(py)?;
        let hook = Self::new(name, Namespace::of(class).get(name).map(Bound::unbind), shown.unbind(), &details)?;
        class::force_attribute(class, name, Some(hook.bind(py)))
    }

    /// What `super()` would find. The hook looks for itself, since a decorator may have moved it to a new class.
    fn next<'py>(&self, class: &Bound<'py, PyType>) -> Bound<'py, PyAny> {
        let (py, name) = (class.py(), self.name.bind(class.py()));
        if let Some(own) = &self.own {
            return own.bind(py).clone();
        }
        let methods: Vec<_> =
            class::each_in_mro(class).filter_map(|base| Some((Namespace::of(&base).get(name)?, base))).collect();
        let is_this = |it: &Bound<'py, PyAny>| it.cast::<Self>().is_ok_and(|it| std::ptr::eq(it.get(), self));
        let position = methods.iter().rposition(|(method, _)| is_this(method));
        let methods = &methods[position.unwrap_or(methods.len())..];
        for (method, base) in methods.iter().skip(1) {
            match method.cast::<Self>().map(Bound::get) {
                // This one has checked all that a base of its own class would, but knows nothing of a sibling.
                Ok(Self { role: Role::CheckAssignment(_), own, .. }) if class::derives_from(&methods[0].1, base) => {
                    if let Some(own) = own {
                        return own.bind(py).clone();
                    }
                }
                _ => return method.clone(),
            }
        }
        // It was taken off its class, as by a mock that calls the original.
        self.shown.bind(py).clone()
    }

    fn build<'py>(&self, obj: &Bound<'py, PyAny>, call: Call<'_, 'py>) -> PyResult<()> {
        let (py, class) = (obj.py(), obj.get_type());
        let init = self.next(&class);
        let is_objects = |name| class::lookup(&py.get_type::<PyAny>(), name);
        // `object.__init__` ignores arguments meant for `__new__` only while no class overrides it.
        if self.own.is_none()
            && is_objects(intern!(py, "__init__")).is_some_and(|stock| stock.is(&init))
            && class::lookup(&class, intern!(py, "__new__"))
                .zip(is_objects(intern!(py, "__new__")))
                .is_some_and(|(a, b)| !a.is(b))
        {
            return Ok(());
        }
        if call.forward(&init)?.is_none() { Ok(()) } else { Err(PyTypeError::new_err("__init__() should return None")) }
    }
}

impl Function for Hook {
    fn entry(&self) -> &Entry {
        &self.entry
    }

    #[inline]
    fn fast_call<'py>(&self, call: Call<'_, 'py>) -> Option<PyResult<Bound<'py, PyAny>>> {
        let arguments = call.arguments();
        let (Role::CheckAssignment(checks), [obj, name, value], []) =
            (&self.role, arguments.positional, arguments.names)
        else {
            return None;
        };
        let name = name.cast_exact().ok()?;
        checks
            .get()
            .is_stored_plainly(obj, name, value)
            .then(|| object::generic_set(obj, name, Some(value)).map(|()| obj.py().None().into_bound(obj.py())))
    }

    fn call<'py>(this: &Bound<'py, Self>, call: Call<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let (py, hook, arguments) = (this.py(), this.get(), call.arguments());
        let Some(obj) = arguments.positional.first() else {
            return Err(PyTypeError::new_err(format!("{} needs an object", brief(this))));
        };
        match &hook.role {
            Role::Build { assigned, writes_dict } => {
                let init = || {
                    hook.build(obj, call).and_then(|()| if *writes_dict { construct::adopt_dict(obj) } else { Ok(()) })
                };
                construct::around_init(obj, assigned, &init).map(|()| py.None().into_bound(py))
            }
            Role::CheckAssignment(checks) => {
                let next = hook.next(&obj.get_type());
                match arguments.positional {
                    [_, name, value] if let Ok(name) = name.cast() => {
                        checks.get().assign(obj, name, value, &next, &|| call.forward(&next))
                    }
                    _ => call.forward(&next),
                }
            }
            Role::CheckSelf(checks) => {
                let result = call.forward(&hook.next(&obj.get_type()))?;
                checks.get().check_all(obj).map(|()| result)
            }
            Role::CheckResult(checks) => {
                let made = call.forward(hook.shown.bind(py))?;
                checks.get().check_all(&made).map(|()| made)
            }
        }
    }
}
