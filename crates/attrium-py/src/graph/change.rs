//! What an observer is given.

use std::ffi::CStr;

use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use crate::ffi::{Arguments, Method, RecordClass};
use crate::state::ModelRef;
use crate::support::errors::{brief, class_name};

const DOC: &CStr = c"Change(obj, name, old, new, kind)
--

One write: `obj.name` went from `old` to `new`.

`kind` is 'set', 'delete' or 'mutate'. An unset value is `MISSING`.

>>> class Lamp(Model):
...     on: bool = False
>>> lamp = Lamp()
>>> with observe(lamp, 'on', print):
...     lamp.on = True
Change(obj=<Lamp>, name='on', old=False, new=True, kind='set')";

pub static CHANGE: RecordClass<5> = RecordClass::new();

type Any<'py> = Bound<'py, PyAny>;

#[pyfunction(name = "__new__", signature = (cls, /, obj, name, old, new, kind))]
fn construct<'py>(
    cls: &Any<'py>,
    obj: Any<'py>,
    name: Bound<'py, PyString>,
    old: Any<'py>,
    new: Any<'py>,
    kind: Bound<'py, PyString>,
) -> PyResult<Any<'py>> {
    CHANGE.make(cls.py(), [obj, name.into_any(), old, new, kind.into_any()])
}

fn repr<'py>(this: &Any<'py>, _: Arguments<'_, 'py>) -> PyResult<Any<'py>> {
    let (obj, name) = (this.getattr("obj")?, this.getattr("name")?.cast_into::<PyString>()?);
    let is_secret = ModelRef::of(&obj)?
        .is_some_and(|it| it.schema().find(&name).is_some_and(|info| !info.field.get().options().repr));
    let shown = |part| this.getattr(part).map(|value| if is_secret { "<hidden>".to_owned() } else { brief(&value) });
    let (old, new, kind) = (shown("old")?, shown("new")?, brief(&this.getattr("kind")?));
    let text = format!("Change(obj=<{}>, name={}, old={old}, new={new}, kind={kind})", class_name(&obj), brief(&name));
    Ok(PyString::new(this.py(), &text).into_any())
}

fn reduce<'py>(this: &Any<'py>, _: Arguments<'_, 'py>) -> PyResult<Any<'py>> {
    let [obj, name, old, new, kind] = ["obj", "name", "old", "new", "kind"].map(|part| this.getattr(part));
    Ok((this.get_type(), (obj?, name?, old?, new?, kind?)).into_pyobject(this.py())?.into_any())
}

pub fn create_class<'py>(module: &Bound<'py, PyModule>) -> PyResult<Bound<'py, PyType>> {
    let methods = vec![Method::new(c"__repr__", repr), Method::new(c"__reduce__", reduce)];
    let members = [c"obj", c"name", c"old", c"new", c"kind"];
    CHANGE.create(c"attrium.Change", DOC, members, methods, wrap_pyfunction!(construct, module)?.as_any())
}
