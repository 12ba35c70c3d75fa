//! What an observer is given.

use std::ffi::CStr;

use attrium_graph::NodeId;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyString, PyTuple, PyType};

use super::locate;
use crate::ffi::{Arguments, GilCell, Method, RecordClass, attached, intern, object};
use crate::state::ModelRef;
use crate::support::errors::{brief, class_name};
use crate::support::imports::PROPERTY;
use crate::support::missing::is_missing;

const DOC: &CStr = c"Change(obj, name, old, new, kind, path=None, edits=())
--

One write: `obj.name` went from `old` to `new`.

`kind` is 'set', 'delete' or 'mutate'. An unset value is `MISSING`. `path` leads from the observed object to the attribute,
and `edits` says what a 'mutate' did.

>>> class Lamp(Model):
...     on: bool = False
>>> lamp = Lamp()
>>> with observe(lamp, 'on', print):
...     lamp.on = True
Change(obj=<Lamp>, name='on', old=False, new=True, kind='set')";

const RELEASED_MEMBERS: [&str; 5] = ["obj", "name", "old", "new", "kind"];
/// The slot that holds a tuple, or `None` for the name alone, or the id of a link until the path is worked out.
const PATH: usize = 6;

static CHANGE: RecordClass<7> = RecordClass::new();
/// The changes in delivery whose paths have not been worked out. Each is, before any further write moves things.
static UNRESOLVED: GilCell<Vec<Py<PyAny>>> = GilCell::new(Vec::new());

type Any<'py> = Bound<'py, PyAny>;

/// The way from the observed object to the one that changed.
pub enum Path<'py> {
    /// They are the same.
    Own,
    Through(NodeId),
    Known(Any<'py>),
}

/// `edits` is `Some` for a change in place.
#[inline]
pub fn make<'py>(
    obj: Any<'py>,
    name: Bound<'py, PyString>,
    [old, new]: [Any<'py>; 2],
    edits: Option<Bound<'py, PyTuple>>,
    path: Path<'py>,
) -> PyResult<Any<'py>> {
    let py = obj.py();
    let kind = match () {
        () if edits.is_some() => intern!(py, "mutate"),
        () if is_missing(&new) => intern!(py, "delete"),
        () => intern!(py, "set"),
    };
    let (path, is_lazy) = match path {
        Path::Own => (py.None().into_bound(py), false),
        Path::Through(link) => (PyInt::new(py, link.to_bits()).into_any(), true),
        Path::Known(path) => (path, false),
    };
    let edits = edits.unwrap_or_else(|| PyTuple::empty(py)).into_any();
    let change = CHANGE.make(py, [obj, name.into_any(), old, new, kind.clone().into_any(), edits, path])?;
    if is_lazy {
        UNRESOLVED.with(py, |all| all.push(change.clone().unbind()));
    }
    Ok(change)
}

/// Works out the paths that may still be read. Call it before a write, and when a round's changes have been let go.
///
/// Only the reference count can tell that no callback has kept a change. It is exact for that, since nothing can come by
/// an object that has no other reference.
#[inline]
pub fn settle_paths(py: Python<'_>) {
    while let Some(change) = UNRESOLVED.with(py, Vec::pop).map(|change| change.into_bound(py)) {
        if object::is_shared(&change) {
            attached(py, |py| {
                path(&change, Arguments::default()).map_or_else(|error| error.write_unraisable(py, None), drop);
            });
        }
    }
}

#[inline]
pub fn has_unresolved_paths(py: Python<'_>) -> bool {
    UNRESOLVED.peek(py, |all| all.is_empty().then_some(())).is_none()
}

fn path<'py>(this: &Any<'py>, _: Arguments<'_, 'py>) -> PyResult<Any<'py>> {
    let py = this.py();
    let (held, name) =
        (this.getattr(intern!(py, "_path"))?, this.getattr(intern!(py, "name"))?.cast_into::<PyString>()?);
    if held.is_instance_of::<PyTuple>() {
        return Ok(held);
    }
    let link = if held.is_none() { None } else { NodeId::from_bits(held.extract()?) };
    let found = link.map(|link| locate::path_to(link, &name)).transpose()?.flatten();
    let path = found.map_or_else(|| PyTuple::new(py, [name]).map(Bound::into_any), Ok)?;
    CHANGE.resolve(this, PATH, path.clone());
    Ok(path)
}

#[pyfunction(name = "__new__", signature = (cls, /, obj, name, old, new, kind, path = None, edits = None))]
#[expect(clippy::too_many_arguments, reason = "one for each member")]
fn construct<'py>(
    cls: &Any<'py>,
    obj: Any<'py>,
    name: Bound<'py, PyString>,
    old: Any<'py>,
    new: Any<'py>,
    kind: Bound<'py, PyString>,
    path: Option<Any<'py>>,
    edits: Option<Any<'py>>,
) -> PyResult<Any<'py>> {
    let py = cls.py();
    let tuple = py.get_type::<PyTuple>();
    let path = path.map_or_else(|| Ok(py.None().into_bound(py)), |path| tuple.call1((path,)))?;
    let edits = edits.map_or_else(|| tuple.call0(), |edits| tuple.call1((edits,)))?;
    CHANGE.make(py, [obj, name.into_any(), old, new, kind.into_any(), edits, path])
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
    let parts = RELEASED_MEMBERS.into_iter().chain(["path", "edits"]).map(|part| this.getattr(part));
    let arguments = PyTuple::new(this.py(), parts.collect::<PyResult<Vec<_>>>()?)?;
    Ok((this.get_type(), arguments).into_pyobject(this.py())?.into_any())
}

pub fn create_class<'py>(module: &Bound<'py, PyModule>) -> PyResult<Bound<'py, PyType>> {
    let py = module.py();
    let methods = vec![Method::new(c"__repr__", repr), Method::new(c"__reduce__", reduce), Method::new(c"path", path)];
    let members = [c"obj", c"name", c"old", c"new", c"kind", c"edits", c"_path"];
    CHANGE.create(c"attrium.Change", DOC, members, methods, wrap_pyfunction!(construct, module)?.as_any(), |class| {
        class.setattr("path", PROPERTY.get(py)?.call1((class.getattr("path")?,))?)?;
        class.setattr("__match_args__", PyTuple::new(py, RELEASED_MEMBERS)?)
    })
}
