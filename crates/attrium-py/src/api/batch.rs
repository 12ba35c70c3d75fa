//! `batch`, `transaction` and `update`.

use std::ffi::CStr;

use pyo3::exceptions::PyGeneratorExit;
use pyo3::prelude::*;
use pyo3::{PyTraverseError, PyVisit};
use smallvec::SmallVec;

use crate::ffi::{Arguments, Current, GilCell, Method, class, in_destructor, object};
use crate::state::ModelRef;
use crate::transaction::{self, Extent, Transaction};
use crate::write::assign;

/// The context manager that `batch` and `transaction` return.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Batch {
    objects: SmallVec<[Py<PyAny>; 2]>,
    extent: Extent,
    entered: GilCell<SmallVec<[Transaction; 1]>>,
}

const BATCH_DOC: &CStr = c"batch(*objs)
--

Defer invariants, store writes and observers to the end of a block, and undo it all on any exception.

>>> class Span(Model):
...     lo: int
...     hi: int
...     @invariant
...     def ordered(self) -> bool:
...         return self.lo <= self.hi
>>> span = Span(0, 5)
>>> with batch(span):
...     span.lo, span.hi = 10, 20
>>> span
Span(lo=10, hi=20)";

const UPDATE_DOC: &CStr = c"update(obj, /, **changes)
--

Assign several fields as one batch.

>>> class Point(Model):
...     x: int
...     y: int
>>> point = Point(0, 0)
>>> update(point, x=1, y=2)
>>> point
Point(x=1, y=2)";

type Answer<'py> = PyResult<Bound<'py, PyAny>>;

/// These are written by hand, since PyO3's packing of arguments would cost more than the batch.
pub fn install(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Batch>()?;
    let methods = vec![Method::new(c"__enter__", enter), Method::new(c"__exit__", exit)];
    Method::install_in_frozen(&module.py().get_type::<Batch>(), methods)?;
    Method::new(c"batch", batch).add_to(module, BATCH_DOC)?;
    Method::new(c"update", update).add_to(module, UPDATE_DOC)
}

fn batch<'py>(module: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let ([], given) = arguments.leading("batch", usize::MAX)?;
    let mut objects = SmallVec::new();
    for obj in given {
        ModelRef::behind(obj, "batch()")?;
        objects.push(obj.clone().unbind());
    }
    Ok(Bound::new(module.py(), Batch { objects, extent: Extent::Named, entered: GilCell::default() })?.into_any())
}

/// Make a batch of every object that this thread or task writes to inside the block.
///
/// >>> class Account(Model):
/// ...     balance: int = field(ge=0)
/// >>> mine, yours = Account(5), Account(0)
/// >>> with transaction():
/// ...     yours.balance += 10
/// ...     mine.balance -= 10
/// Traceback (most recent call last):
/// attrium.ValidationError: Account.balance must be >= 0, got -5
/// >>> yours
/// Account(balance=0)
#[pyfunction(name = "transaction")]
pub fn capture() -> Batch {
    Batch { objects: SmallVec::new(), extent: Extent::Written, entered: GilCell::default() }
}

fn update<'py>(module: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let py = module.py();
    let [obj] = Arguments { positional: arguments.positional, ..Arguments::default() }.exactly("update")?;
    let model = ModelRef::behind(obj, "update()")?;
    for name in arguments.names {
        let name = name.cast()?;
        let is_descriptor =
            || class::lookup(&model.obj().get_type(), name).is_some_and(|found| object::has_setter(&found));
        // A misspelt name would otherwise become a new attribute.
        if model.schema().find(name).is_none() && !is_descriptor() {
            return Err(assign::undeclared(&model, name));
        }
    }
    let assign_all = || arguments.keywords().try_for_each(|(name, value)| obj.setattr(name.cast()?, value));
    transaction::in_batch(std::slice::from_ref(&model), assign_all).map(|()| py.None().into_bound(py))
}

fn enter<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let (py, this, []) = (this.py(), this.cast_exact::<Batch>()?.get(), arguments.exactly("__enter__")?);
    let mut models = SmallVec::<[_; 2]>::new();
    for obj in &this.objects {
        models.push(ModelRef::behind(obj.bind(py), "batch()")?);
    }
    let transaction = Transaction::begin(py, &models, this.extent)?;
    this.entered.with(py, |entered| entered.push(transaction));
    Ok(py.None().into_bound(py))
}

fn exit<'py>(this: &Bound<'py, PyAny>, arguments: Arguments<'_, 'py>) -> Answer<'py> {
    let (py, this, [_, error, _]) = (this.py(), this.cast_exact::<Batch>()?.get(), arguments.exactly("__exit__")?);
    match this.innermost(py)? {
        Some(transaction) if error.is_none() => transaction.end(py, Ok(()))?,
        // The `with` statement raises it again.
        Some(transaction) => drop(transaction.end(py, Err(PyErr::from_value(error.clone())))),
        None => {}
    }
    Ok(py.None().into_bound(py))
}

impl Batch {
    /// Takes the transaction that is ending. One `transaction()` object may be open in several threads at once.
    #[inline]
    fn innermost(&self, py: Python<'_>) -> PyResult<Option<Transaction>> {
        let current = self.entered.with(py, |entered| entered.len() > 1).then(|| Current::get(py)).transpose()?;
        Ok(self.entered.with(py, |entered| {
            let own = current.and_then(|current| {
                entered.iter().rposition(|it| it.with(py, |it| it.holder == current) == Some(true))
            });
            Some(entered.remove(own.or(entered.len().checked_sub(1))?))
        }))
    }
}

#[pymethods]
impl Batch {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.objects.iter().try_for_each(|obj| visit.call(obj))
    }
}

/// An interrupt can fall between `__enter__` and the block, and then `__exit__` never runs.
impl Drop for Batch {
    fn drop(&mut self) {
        while let Some(transaction) = self.entered.get_mut().pop() {
            in_destructor(|py| {
                let in_flight = PyErr::take(py);
                drop(transaction.end(py, Err(PyGeneratorExit::new_err(()))));
                if let Some(error) = in_flight {
                    error.restore(py);
                }
            });
        }
    }
}
