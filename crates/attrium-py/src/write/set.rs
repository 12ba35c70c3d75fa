//! The methods of a checked set that change it.

use pyo3::exceptions::{PyAttributeError, PyKeyError};
use pyo3::prelude::*;
use pyo3::types::{PyFrozenSet, PySet};

use super::container_methods::{Answer, none};
use super::container_writer::ContainerWriter;
use crate::containers::{Edit, Span};
use crate::ffi::{Arguments, GilCell, Method, intern, object};
use crate::support::errors::is_refusal;
use crate::support::iteration::collect;
use crate::validate::{Kind, ValidationState};

pub fn methods() -> Vec<Method> {
    vec![
        Method::new(c"add", add),
        Method::new(c"clear", clear),
        Method::new(c"discard", discard),
        Method::new(c"pop", pop),
        Method::new(c"remove", remove),
        Method::new(c"update", update),
        Method::new(c"difference_update", subtract),
        Method::new(c"intersection_update", intersect),
        Method::new(c"symmetric_difference_update", toggle),
        Method::new(c"__init__", refill),
        Method::new(c"__ior__", |this, arguments| in_place(this, arguments, update)),
        Method::new(c"__isub__", |this, arguments| in_place(this, arguments, subtract)),
        Method::new(c"__iand__", |this, arguments| in_place(this, arguments, intersect)),
        Method::new(c"__ixor__", |this, arguments| in_place(this, arguments, toggle)),
        Method::new(c"__repr__", repr),
        Method::new(c"__reduce_ex__", reduce),
    ]
}

type Members<'py> = Vec<Bound<'py, PyAny>>;

struct Set<'a, 'py> {
    writer: ContainerWriter<'a, 'py>,
    members: &'a Bound<'py, PySet>,
}

impl<'a, 'py> Set<'a, 'py> {
    fn open(this: &'a Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(Self { writer: ContainerWriter::open(this)?, members: this.cast()? })
    }

    /// Each value is validated before duplicates go, or `True` could hide behind `1`.
    fn validate(&self, values: &[Bound<'py, PyAny>]) -> PyResult<Bound<'py, PySet>> {
        let py = self.members.py();
        let Kind::Set(item, _) = &self.writer.validator.get().kind else { return PySet::new(py, values) };
        let judge = |validation: &mut ValidationState<'_, 'py>| {
            values.iter().map(|value| validation.member(item.bind(py), value)).collect::<Result<Members<'py>, _>>()
        };
        PySet::new(py, self.writer.validate(judge)?)
    }

    /// Removes those that `leaving` names and adds those of `arriving` that are new. Returns how many left.
    fn exchange(
        &self,
        leaving: impl FnOnce() -> PyResult<Members<'py>>,
        arriving: Option<&Bound<'py, PySet>>,
    ) -> PyResult<usize> {
        let mut count = 0;
        self.writer.change(|is_recorded| {
            let mut removed = Vec::new();
            for value in leaving()? {
                if self.members.contains(&value)? {
                    removed.push(if is_recorded { self.own_member(value)? } else { value });
                }
            }
            let mut added = Vec::new();
            for value in arriving.map(|arriving| collect(arriving)).transpose()?.unwrap_or_default() {
                added.extend((!self.members.contains(&value)?).then_some(value));
            }
            count = removed.len();
            Ok(Edit::new(self.members, Span::Members, removed, added))
        })?;
        Ok(count)
    }

    /// The member that equals `value`. An undo must put back `1`, not the `1.0` that removed it.
    fn own_member(&self, value: Bound<'py, PyAny>) -> Answer<'py> {
        let py = value.py();
        let probe = Bound::new(py, Lookalike { wanted: value.clone().unbind(), found: GilCell::default() })?;
        match (self.members.contains(&probe), probe.get().found.take(py)) {
            (Ok(true), Some(found)) => return Ok(found.into_bound(py)),
            // A member's `__eq__` may not expect the probe.
            (Err(error), _) if !is_refusal(py, &error) && !error.is_instance_of::<PyAttributeError>(py) => {
                return Err(error);
            }
            _ => {}
        }
        for member in collect(self.members)? {
            if member.is(&value) || member.eq(&value)? {
                return Ok(member);
            }
        }
        Ok(value)
    }

    fn drop_one(&self, value: &Bound<'py, PyAny>) -> PyResult<bool> {
        // As in the built-in, a set stands for the frozenset that equals it.
        let value = if value.is_instance_of::<PySet>() {
            value.py().get_type::<PyFrozenSet>().call1((value,))?
        } else {
            value.clone()
        };
        Ok(self.exchange(|| Ok(vec![value]), None)? > 0)
    }
}

/// Looks like `wanted` to a set, and remembers what it was compared with.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
struct Lookalike {
    wanted: Py<PyAny>,
    found: GilCell<Option<Py<PyAny>>>,
}

#[pymethods]
impl Lookalike {
    fn __hash__(&self, py: Python<'_>) -> PyResult<isize> {
        self.wanted.bind(py).hash()
    }

    fn __eq__(&self, member: &Bound<'_, PyAny>) -> PyResult<bool> {
        let is_equal = member.is(&self.wanted) || member.eq(&self.wanted)?;
        if is_equal {
            self.found.replace(member.py(), Some(member.clone().unbind()));
        }
        Ok(is_equal)
    }
}

fn all_of<'py>(method: &str, arguments: Arguments<'_, 'py>) -> PyResult<Members<'py>> {
    let ([], iterables) = arguments.leading(method, usize::MAX)?;
    Ok(iterables.iter().map(collect).collect::<PyResult<Vec<_>>>()?.concat())
}

fn add<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let set = Set::open(this)?;
    set.exchange(|| Ok(Vec::new()), Some(&set.validate(arguments.exactly::<1>("add")?)?))?;
    none(this.py())
}

fn update<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let set = Set::open(this)?;
    set.exchange(|| Ok(Vec::new()), Some(&set.validate(&all_of("update", arguments)?)?))?;
    none(this.py())
}

fn discard<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [value] = arguments.exactly("discard")?;
    Set::open(this)?.drop_one(value)?;
    none(this.py())
}

fn remove<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [value] = arguments.exactly("remove")?;
    if Set::open(this)?.drop_one(value)? {
        none(this.py())
    } else {
        Err(PyKeyError::new_err((value.clone().unbind(),)))
    }
}

fn pop<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let py = this.py();
    let [] = arguments.exactly("pop")?;
    let set = Set::open(this)?;
    let mut taken = none(py)?;
    set.writer.change(|_| {
        // The built-in remembers where it last looked, which keeps a run of pops linear.
        taken = py.get_type::<PySet>().call_method1(intern!(py, "pop"), (this,))?;
        set.members.add(&taken)?;
        Ok(Edit::new(this, Span::Members, [taken.clone()], []))
    })?;
    Ok(taken)
}

fn clear<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [] = arguments.exactly("clear")?;
    refill(this, arguments)
}

fn refill<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let ([], _) = arguments.leading("set", 1)?;
    let set = Set::open(this)?;
    let wanted = set.validate(&all_of("set", arguments)?)?;
    set.exchange(|| collect(&this.sub(&wanted)?), Some(&wanted))?;
    none(this.py())
}

fn subtract<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let set = Set::open(this)?;
    let unwanted = PySet::new(this.py(), all_of("difference_update", arguments)?)?;
    set.exchange(|| collect(&unwanted), None)?;
    none(this.py())
}

fn intersect<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let (positional, keywords) = arguments.pack(this.py())?;
    let leaving = || {
        collect(&this.sub(this.call_method(intern!(this.py(), "intersection"), positional, keywords.as_ref())?)?)
    };
    Set::open(this)?.exchange(leaving, None)?;
    none(this.py())
}

fn toggle<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let [other] = arguments.exactly("symmetric_difference_update")?;
    let set = Set::open(this)?;
    let given = set.validate(&collect(other)?)?;
    set.exchange(|| collect(&given), Some(&given))?;
    none(this.py())
}

fn in_place<'py>(
    this: &Bound<'py, PyAny>,
    arguments: Arguments<'_, 'py>,
    method: fn(&Bound<'py, PyAny>, Arguments<'_, 'py>) -> Answer<'py>,
) -> Answer<'py> {
    let [other] = arguments.exactly("an in-place operator")?;
    if !other.is_instance_of::<PySet>() && !other.is_instance_of::<PyFrozenSet>() {
        return Ok(this.py().NotImplemented().into_bound(this.py()));
    }
    method(this, arguments).map(|_| this.clone())
}

fn repr<'py>(this: &Bound<'py, PyAny>, _: Arguments<'_, 'py>) -> Answer<'py> {
    let py = this.py();
    let text = object::repr_once(this, || py.get_type::<PySet>().call1((this,))?.repr())?;
    Ok(text.unwrap_or_else(|| intern!(py, "set(...)").clone()).into_any())
}

/// On its own, a checked set is copied and pickled as a plain one.
fn reduce<'py>(this: &Bound<'py, PyAny>, _: Arguments<'_, 'py>) -> Answer<'py> {
    Ok((this.py().get_type::<PySet>(), (collect(this)?,)).into_pyobject(this.py())?.into_any())
}
