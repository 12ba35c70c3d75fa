//! Carries out one entry of the table.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict, PyList, PySet, PyString, PyTuple};

use super::classes::declared_class;
use super::native::{self, Stock};
use super::table::{Group, Special, Way};
use super::{attributes, binding, readonly, target};
use crate::ffi::proxy::{self, Proxy};
use crate::ffi::{Nesting, intern, object};
use crate::support::errors::{brief, class_name};
use crate::support::imports::{ENTER_ASYNC, Import, RUNNING_OPERATOR};

type Any<'py> = Bound<'py, PyAny>;

/// A stock special method, as it stands in a class.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Forwarder(pub &'static Special);

#[pymethods]
impl Forwarder {
    fn __get__<'py>(this: &Bound<'py, Self>, obj: &Any<'py>, _class: &Any<'py>) -> PyResult<Any<'py>> {
        if obj.is_none() { Ok(this.clone().into_any()) } else { object::method(this, obj) }
    }

    #[pyo3(signature = (this, /, *arguments, **keywords))]
    fn __call__<'py>(
        &self,
        this: &Any<'py>,
        arguments: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Any<'py>> {
        run(native::require(this)?, self.0, arguments.as_slice(), keywords)
    }

    #[getter]
    fn __name__(&self) -> &str {
        &self.0.name
    }

    fn __repr__(&self) -> String {
        format!("<forwarded {}>", self.0.name)
    }
}

type Listener = for<'py> fn(&Any<'py>, &Bound<'py, PyString>, &PyResult<Any<'py>>) -> PyResult<()>;

/// Told of each special method that was forwarded, while a trace covers any proxy.
pub static ON_SPECIAL_METHOD: std::sync::OnceLock<Listener> = std::sync::OnceLock::new();

pub fn run<'py>(
    this: &Proxy<'py>,
    special: &Special,
    arguments: &[Any<'py>],
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Any<'py>> {
    let outcome = forward(this, special, arguments, keywords);
    if let Some(listener) = ON_SPECIAL_METHOD.get().filter(|_| proxy::is_any_traced()) {
        listener(this.object(), &PyString::intern(this.object().py(), &special.name), &outcome)?;
    }
    outcome
}

fn forward<'py>(
    this: &Proxy<'py>,
    special: &Special,
    arguments: &[Any<'py>],
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Any<'py>> {
    let py = this.object().py();
    let _nesting = Nesting::enter(py)?;
    if this.is_readonly() && matches!(special.group, Group::Write | Group::InPlace) {
        return Err(readonly::refusal(this, &special.name));
    }
    if let (Way::Repr, Some(source)) = (&special.way, target::factory_of(this)) {
        return Ok(PyString::new(py, &format!("<lazy proxy of {}>", brief(source.get().factory.bind(py)))).into_any());
    }
    let target = match (&special.way, target::of(this)) {
        (Way::Dir, Err(error)) if target::is_unbound(this, &error) => return attributes::dir(this, None),
        (_, outcome) => outcome?,
    };
    let after_target = |rest: Vec<Any<'py>>| PyTuple::new(py, [vec![target.clone()], rest].concat());
    let method = || {
        let lacking = || PyTypeError::new_err(format!("'{}' object has no {}", class_name(&target), special.name));
        object::special(&target, &PyString::intern(py, &special.name))?.ok_or_else(lacking)
    };
    let result = match (&special.way, arguments) {
        (Way::Function(function), _) => function.get(py)?.call(after_target(arguments.to_vec())?, keywords)?,
        (Way::Operator(function), _) => {
            function.get(py)?.call(after_target(arguments.iter().map(operand).collect::<PyResult<_>>()?)?, keywords)?
        }
        (Way::Reflected(function, in_place), [left]) => reflect(function, in_place.as_ref(), left, &target)?,
        (Way::Reflected(function, _), [left, modulus]) => function.get(py)?.call1((left, &target, modulus))?,
        (Way::Repr, []) => target.repr()?.into_any(),
        (Way::Dir, []) => attributes::dir(this, Some(&target))?,
        (Way::Helper(helper), _) => helper.get(py)?.call(PyTuple::new(py, arguments)?, keywords)?,
        (Way::Get, [obj, rest @ ..]) => {
            binding::bind(this, &target, obj, rest.first(), || method()?.call1(PyTuple::new(py, arguments)?))?
        }
        (Way::AsyncEnter, []) => ENTER_ASYNC.get(py)?.call1((this.object(), &target, method()?))?,
        _ => method()?.call(PyTuple::new(py, arguments)?, keywords)?,
    };
    let stands_in = matches!(special.group, Group::ReturnsSelf | Group::InPlace | Group::Descriptor);
    Ok(if stands_in && result.is(&target) && !result.is_none() { this.object().clone() } else { result })
}

/// A subclass is left as it is, since it may want a say in the operation.
fn operand<'py>(given: &Any<'py>) -> PyResult<Any<'py>> {
    let Some(other) = Proxy::of(given) else { return Ok(given.clone()) };
    let (py, class) = (given.py(), declared_class(&given.get_type()));
    let is_stock =
        class.is(proxy::base(py)) || class.is(Stock::Lazy.class(py)?) || class.is(Stock::ReadOnly.class(py)?);
    if is_stock { target::of(other) } else { Ok(given.clone()) }
}

/// For `items += proxy`, Python asks the proxy before it lets a built-in container change in place.
fn reflect<'py>(
    function: &Import,
    in_place: Option<&(Import, u8)>,
    left: &Any<'py>,
    target: &Any<'py>,
) -> PyResult<Any<'py>> {
    let py = left.py();
    let is_sequence = left.is_instance_of::<PyList>()
        || left.is_instance_of::<PyByteArray>()
        || crate::ffi::class::lookup(&left.get_type(), intern!(py, "extend")).is_some();
    if let Some((in_place, number)) = in_place
        && (is_sequence || left.is_instance_of::<PySet>() || left.is_instance_of::<PyDict>())
        && RUNNING_OPERATOR.get(py)?.call0()?.eq(number)?
    {
        return in_place.get(py)?.call1((left, target));
    }
    function.get(py)?.call1((left, target)).or_else(|error| {
        if is_sequence && error.is_instance_of::<PyTypeError>(py) {
            Ok(py.NotImplemented().into_bound(py))
        } else {
            Err(error)
        }
    })
}
