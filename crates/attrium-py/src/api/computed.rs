//! `@computed`, and what its descriptor does.

use std::sync::atomic::AtomicUsize;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::descriptor::Getter;
use crate::ffi::model::Instance;
use crate::ffi::recording::is_recording;
use crate::ffi::{Nesting, class, object};
use crate::graph;
use crate::schema::{Computed, PathTrie, Tracking};
use crate::state::{ModelRef, State};
use crate::support::clock::tick;
use crate::support::errors::{DefinitionError, ReadOnlyError, dotted};
use crate::support::functions::require_plain_function;
use crate::support::imports::{COMPUTED, PARTIAL};
use crate::transaction::{Extent, Transaction};

/// Cache a method's result until something that it read, or any field of its own object, changes.
///
/// With `exact=True` only what it read counts. `depends_on` names the paths by hand, and then nothing is recorded.
///
/// >>> class Square(Model):
/// ...     side: float
/// ...     @computed
/// ...     def area(self) -> float:
/// ...         return self.side ** 2
/// >>> Square(3).area
/// 9.0
#[pyfunction(signature = (method = None, /, *, depends_on = None, exact = false))]
pub fn computed<'py>(
    py: Python<'py>,
    method: Option<Bound<'py, PyAny>>,
    depends_on: Option<Bound<'py, PyAny>>,
    exact: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let depends_on = match depends_on {
        Some(_) if exact => {
            return Err(DefinitionError::new_err(
                "@computed takes exact=True or depends_on, not both: paths are exact already",
            ));
        }
        Some(one) if one.is_instance_of::<PyString>() => Some(PyTuple::new(py, [one])?),
        Some(several) => Some(py.get_type::<PyTuple>().call1((several,))?.cast_into()?),
        None => None,
    };
    let Some(method) = method else {
        let keywords = PyDict::new(py);
        keywords.set_item("depends_on", depends_on)?;
        keywords.set_item("exact", exact)?;
        return PARTIAL.get(py)?.call((COMPUTED.get(py)?,), Some(&keywords));
    };
    Ok(Bound::new(py, Computed::new(method, depends_on, None, exact, None)?)?.into_any())
}

impl Getter for Computed {
    #[inline]
    fn fast_get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        let py = obj.py();
        let (node, value) = match Instance::of(obj) {
            Some(model) => graph::cached(model.borrow_state::<State>()?.get(), py, this.get()),
            None => graph::cached(State::of(obj)?.get(), py, this.get()),
        }?;
        (!is_recording() || graph::try_record_node(py, node)).then_some(value)
    }

    fn get<'py>(this: &Bound<'py, Self>, obj: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let name = this.get().name(obj.py())?;
        if Instance::of(obj).is_none() && !this.get().is_constant() && ModelRef::of(obj)?.is_none() {
            return Err(DefinitionError::new_err(format!(
                "{} cannot see changes: put @managed on the class, or write @computed(depends_on=()) to compute it once",
                dotted(obj, name)
            )));
        }
        graph::read_computed(this, obj)
    }
}

impl Computed {
    fn copy(
        &self,
        py: Python<'_>,
        name: Option<&Bound<'_, PyString>>,
        setter: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        let depends_on = self.depends_on.as_ref().map(|paths| paths.bind(py).clone());
        Self::new(self.method.bind(py).clone(), depends_on, name, matches!(self.tracking, Tracking::Reads), setter)
    }
}

#[pymethods]
impl Computed {
    #[new]
    #[pyo3(signature = (method, depends_on, name, exact = false, setter = None))]
    fn new(
        method: Bound<'_, PyAny>,
        depends_on: Option<Bound<'_, PyTuple>>,
        name: Option<&Bound<'_, PyString>>,
        exact: bool,
        setter: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Self> {
        require_plain_function("@computed", &method)?;
        if crate::support::functions::is_generator(&method)? {
            return Err(DefinitionError::new_err(
                "@computed keeps its result, and a generator can be read only once: return a list",
            ));
        }
        setter.as_ref().map_or(Ok(()), |setter| require_plain_function("a setter", setter))?;
        let tracking = match &depends_on {
            Some(paths) => Tracking::Paths(PathTrie::parse(paths.py(), paths.as_slice())?),
            None if exact => Tracking::Reads,
            None => Tracking::ReadsAndOwnFields,
        };
        Ok(Self {
            serial: tick(),
            method: method.unbind(),
            setter: setter.map(Bound::unbind),
            depends_on: depends_on.map(Bound::unbind),
            tracking,
            name: name.map(object::interned).transpose()?.map(|name| name.unbind().into()).unwrap_or_default(),
            cache_hint: AtomicUsize::new(0),
        })
    }

    /// Return a copy that calls `function(obj, value)`, as a transaction, when it is assigned.
    #[pyo3(signature = (function, /))]
    fn setter(&self, function: Bound<'_, PyAny>) -> PyResult<Self> {
        self.copy(function.py(), None, Some(function))
    }

    fn __set_name__(this: &Bound<'_, Self>, owner: &Bound<'_, PyType>, name: &Bound<'_, PyString>) -> PyResult<()> {
        let (py, name) = (this.py(), object::interned(name)?);
        if this.get().name.get_or_init(|| name.clone().unbind()).is(&name) {
            return Ok(());
        }
        // Observers go by name, so a second name gets a cache of its own.
        let copy =
            this.get().copy(py, Some(&name), this.get().setter.as_ref().map(|setter| setter.bind(py).clone()))?;
        class::force_attribute(owner, &name, Some(Bound::new(py, copy)?.as_any()))
    }

    fn __get__<'py>(
        this: &Bound<'py, Self>,
        obj: &Bound<'py, PyAny>,
        _class: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if obj.is_none() { Ok(this.clone().into_any()) } else { Self::get(this, obj) }
    }

    fn __set__(&self, obj: &Bound<'_, PyAny>, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = obj.py();
        let Some(setter) = &self.setter else {
            let name = dotted(obj, self.name(py)?);
            return Err(ReadOnlyError::new_err(format!("{name} is computed, so it cannot be assigned")));
        };
        let _nesting = Nesting::enter(py)?;
        // Its reads are part of a write, so an effect that assigns does not come to depend on them.
        let call = || graph::untracked(py, || setter.call1(py, (obj, value)).map(drop));
        Transaction::begin(py, ModelRef::of(obj)?.as_slice(), Extent::Written)?.end(py, call())
    }

    fn __delete__(&self, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        let name = self.name(obj.py())?;
        graph::drop_caches(obj, |other| other.name.get().is_some_and(|other| other.is(name)))
    }

    #[getter(_docstring)]
    fn docstring<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        self.method.bind(py).getattr_opt("__doc__")
    }

    #[getter(__isabstractmethod__)]
    fn is_abstract(&self, py: Python<'_>) -> PyResult<bool> {
        self.method.bind(py).getattr_opt("__isabstractmethod__")?.map_or(Ok(false), |flag| flag.is_truthy())
    }

    fn __repr__(&self) -> String {
        self.name.get().map_or_else(|| "<computed>".to_owned(), |name| format!("<computed {name}>"))
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let own = this.get();
        let arguments =
            (&own.method, &own.depends_on, own.name.get(), matches!(own.tracking, Tracking::Reads), &own.setter);
        (this.get_type(), arguments).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.method)?;
        visit.call(&self.setter)?;
        visit.call(&self.depends_on)
    }
}
