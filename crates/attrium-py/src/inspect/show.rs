//! Names for values and classes that run no code of the user's.

use attrium_lookup::Descriptor;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyModule, PyString, PyTuple, PyType};

use super::host::{is_compiled, super_parts};
use super::lookup::Found;
use crate::ffi::container::Checked;
use crate::ffi::{class, object, reflect};
use crate::schema::{Computed, Const, Delegate, Field};
use crate::support::errors::{brief, class_name};
use crate::support::imports::LOCATE;

pub const HIDDEN: &str = "<hidden>";

fn is_literal(value: &Bound<'_, PyAny>) -> bool {
    value.is_none()
        || value.is_instance_of::<PyBool>()
        || value.is_exact_instance_of::<PyInt>()
        || value.is_exact_instance_of::<PyFloat>()
        || value.is_exact_instance_of::<PyString>()
        || value.is_exact_instance_of::<PyBytes>()
}

/// A literal, or a container of literals, in short; anything else by its class.
pub fn value(value: &Bound<'_, PyAny>) -> String {
    let is_builtin = value.is_exact_instance_of::<PyList>() || Checked::of(value).is_some();
    match value.cast::<PyType>() {
        Ok(class) => format!("<class {}>", class::name(class)),
        _ if is_literal(value)
            || value
                .cast::<PyList>()
                .is_ok_and(|list| is_builtin && list.iter().take(20).all(|it| is_literal(&it)))
            || value.cast_exact::<PyTuple>().is_ok_and(|tuple| tuple.iter().take(20).all(|it| is_literal(&it)))
            || value.cast_exact::<PyDict>().is_ok_and(PyDictMethods::is_empty) =>
        {
            brief(value)
        }
        _ => format!("<{}>", class_name(value)),
    }
}

/// What is being asked: `an instance of Order`.
pub fn subject(obj: &Bound<'_, PyAny>) -> String {
    let module_name = || {
        let dict = object::instance_dict(obj).ok()?.filter(|_| obj.is_instance_of::<PyModule>())?;
        reflect::quiet_get(&dict, crate::ffi::intern!(obj.py(), "__name__"))?.cast_into_exact::<PyString>().ok()
    };
    match (obj.cast::<PyType>(), super_parts(obj), module_name()) {
        (Ok(class), ..) => format!("the class {}", class::name(class)),
        (_, Some((after, _, second)), _) => format!("super({}, {})", class::name(&after), value(&second)),
        (.., Some(name)) => format!("the module {name}"),
        _ => format!("an instance of {}", class_name(obj)),
    }
}

pub fn classes<'a>(py: Python<'_>, classes: impl IntoIterator<Item = &'a Py<PyType>>) -> String {
    let name = |class: &Py<PyType>| match class::name(class.bind(py)) {
        name if crate::proxy::is_generated(class.bind(py)) => format!("(generated) {name}"),
        name => name,
    };
    let names: Vec<_> = classes.into_iter().map(name).collect();
    let is_plumbing = |name: &&String| names.len() > 1 && name.starts_with("(generated)");
    names.iter().filter(|name| !is_plumbing(name)).cloned().collect::<Vec<_>>().join(", ")
}

/// `a property`, or `the value 5`.
pub fn definition(py: Python<'_>, spot: &Found, is_secret: bool) -> String {
    let found = spot.value.bind(py);
    let fixed = match spot.descriptor {
        _ if found.is_exact_instance_of::<Field>() => "a field",
        _ if found.is_exact_instance_of::<Const>() => "a constant",
        _ if found.is_exact_instance_of::<Computed>() => "a computed value",
        _ if found.is_exact_instance_of::<Delegate>() => "a delegate",
        Descriptor::Function if is_compiled(found) => "a built-in method",
        Descriptor::Function => "a function",
        Descriptor::ClassMethod => "a classmethod",
        Descriptor::StaticMethod => "a staticmethod",
        Descriptor::Property { .. } => "a property",
        Descriptor::Slot { .. } => "a slot",
        Descriptor::Custom { get, set, delete } => {
            let methods = [(get, "__get__"), (set, "__set__"), (delete, "__delete__")];
            let methods: Vec<_> = methods.into_iter().filter_map(|(has, name)| has.then_some(name)).collect();
            let name = class_name(found);
            let article = if name.starts_with(['A', 'E', 'I', 'O']) { "an" } else { "a" };
            return format!("{article} {name} with {}", methods.join(", "));
        }
        _ => return format!("the value {}", if is_secret { HIDDEN.to_owned() } else { value(found) }),
    };
    fixed.to_owned()
}

/// `file:line`, of a class or of what it defines under `name`.
pub fn place(
    py: Python<'_>,
    owner: Option<&Py<PyType>>,
    name: Option<&str>,
    value: Option<&Py<PyAny>>,
) -> Option<String> {
    LOCATE.get(py).ok()?.call1((owner, name, value)).ok()?.extract().ok()?
}
