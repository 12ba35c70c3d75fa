//! `@checked`: judges the values of an ordinary class's attributes, and leaves them as they are.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use attrium_lookup::Protocol;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{PyTraverseError, PyVisit};

use crate::ffi::{GilCell, class, intern, object, reflect};
use crate::schema::NameTable;
use crate::validate::{ErrorContext, ValidationFailure, ValidationState, Validator};

/// The annotated attributes of one class.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Checks {
    attributes: Box<[Attribute]>,
    table: NameTable,
    /// The version tag of the last class that was seen to store values as `object` does.
    plain_class: AtomicU32,
}

struct Attribute {
    name: Py<PyString>,
    /// An `attrium._checked.Attribute`.
    source: Py<PyAny>,
    /// Whether the class converts what is assigned, so that only what it keeps can be judged.
    is_converted: bool,
    compiled: GilCell<Compiled>,
}

#[derive(Default)]
struct Compiled {
    validator: Option<Py<Validator>>,
    /// While a name in the annotation is unknown: how often it has been used. It is compiled again at each power of two.
    uses: Option<u32>,
}

#[pymethods]
impl Checks {
    #[new]
    fn new(sources: Vec<(Bound<'_, PyString>, Py<PyAny>, bool)>, py: Python<'_>) -> PyResult<Self> {
        let attribute = |(name, source, is_converted)| {
            Ok(Attribute {
                name: object::interned(&name)?.unbind(),
                source,
                is_converted,
                compiled: GilCell::default(),
            })
        };
        let attributes = sources.into_iter().map(attribute).collect::<PyResult<Box<[Attribute]>>>()?;
        let table = NameTable::new(attributes.iter().map(|attribute| attribute.name.bind(py)));
        Ok(Self { attributes, table, plain_class: AtomicU32::new(0) })
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let sources: Vec<_> = this.get().attributes.iter().map(|it| (&it.name, &it.source, it.is_converted)).collect();
        (this.get_type(), (sources,)).into_pyobject(this.py())
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.attributes.iter().try_for_each(|attribute| {
            visit.call(&attribute.source)?;
            attribute.compiled.traverse(visit, |compiled| visit.call(&compiled.validator))
        })
    }
}

impl Checks {
    #[inline]
    fn find(&self, name: &Bound<'_, PyString>) -> Option<&Attribute> {
        let has_name = |index: usize| object::str_equal(self.attributes[index].name.bind(name.py()), name);
        self.attributes.get(self.table.find(name, has_name)?)
    }

    /// Whether nothing is left to do but what `object.__setattr__` does. For the fast path.
    #[inline]
    pub fn is_stored_plainly(
        &self,
        obj: &Bound<'_, PyAny>,
        name: &Bound<'_, PyString>,
        value: &Bound<'_, PyAny>,
    ) -> bool {
        class::version_of(obj) == Some(self.plain_class.load(Relaxed))
            && self.find(name).is_none_or(|attribute| attribute.surely_accepts(value))
    }

    /// `store` calls `next`, which is the `__setattr__` that the class would use without us.
    pub fn assign<'py>(
        &self,
        obj: &Bound<'py, PyAny>,
        name: &Bound<'py, PyString>,
        value: &Bound<'py, PyAny>,
        next: &Bound<'py, PyAny>,
        store: &dyn Fn() -> PyResult<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (attribute, version) = (self.find(name), class::version_of(obj));
        let is_plain = reflect::wrapped_protocol(&obj.get_type(), next) == Some(Protocol::Object);
        if let Some(attribute) = attribute.filter(|it| it.is_converted && !is_plain) {
            let (old, result) = (attribute.held(obj), store()?);
            let outcome = attribute.held(obj).map_or(Ok(()), |new| attribute.check(obj, &new));
            return outcome
                .map(|()| result)
                .or_else(|error| object::generic_set(obj, name, old.as_ref()).and(Err(error)));
        }
        attribute.map_or(Ok(()), |attribute| attribute.check(obj, value))?;
        let result = store()?;
        // Only now is it known that CPython lets this class skip to `object`'s way.
        version.filter(|_| is_plain).inspect(|version| self.plain_class.store(*version, Relaxed));
        Ok(result)
    }

    pub fn check_all(&self, obj: &Bound<'_, PyAny>) -> PyResult<()> {
        for attribute in &self.attributes {
            if let Some(value) = attribute.held(obj).filter(|value| !attribute.surely_accepts(value)) {
                // Where the object has no value of its own, the class's is no business of ours.
                let name = attribute.name.bind(obj.py());
                let is_inherited = class::lookup(&obj.get_type(), name).is_some_and(|shared| shared.is(&value))
                    && !object::instance_dict(obj)?.map_or(Ok(false), |dict| dict.contains(name))?;
                if !is_inherited {
                    attribute.check(obj, &value)?;
                }
            }
        }
        Ok(())
    }
}

impl Attribute {
    #[inline]
    fn surely_accepts(&self, value: &Bound<'_, PyAny>) -> bool {
        let accepts = |it: &Compiled| Some(it.uses.is_none() && it.validator.as_ref()?.get().surely_accepts(value));
        self.compiled.peek(value.py(), accepts) == Some(true)
    }

    /// The value, unless reading it would run a descriptor of the user's.
    fn held<'py>(&self, obj: &Bound<'py, PyAny>) -> Option<Bound<'py, PyAny>> {
        let name = self.name.bind(obj.py());
        match class::lookup(&obj.get_type(), name).filter(object::has_getter) {
            Some(slot) if object::is_slot(&slot) => object::slot_value(obj, &slot),
            Some(other) if class::name(&other.get_type()) != "_tuplegetter" => {
                object::instance_dict(obj).ok()??.get_item(name).ok()?
            }
            _ => object::generic_get(obj, name).ok(),
        }
    }

    /// With `may_import`, a module that is only imported for type checkers is imported after all.
    fn compile<'py>(&self, py: Python<'py>, may_import: bool) -> PyResult<Bound<'py, Validator>> {
        let (validator, is_final): (Bound<'py, Validator>, bool) =
            self.source.bind(py).call_method1(intern!(py, "compile"), (may_import,))?.extract()?;
        let uses = (!is_final).then(|| self.compiled.with(py, |old| old.uses.unwrap_or(1)));
        self.compiled.replace(py, Compiled { validator: Some(validator.clone().unbind()), uses });
        Ok(validator)
    }

    fn check<'py>(&self, obj: &Bound<'py, PyAny>, value: &Bound<'py, PyAny>) -> PyResult<()> {
        let py = obj.py();
        let known = self.compiled.with(py, |compiled| {
            compiled.uses = compiled.uses.map(|uses| uses.saturating_add(1));
            let validator = compiled.validator.as_ref().filter(|_| !compiled.uses.is_some_and(u32::is_power_of_two));
            validator.map(|validator| validator.bind(py).clone())
        });
        let judge = |validator| match ValidationState::lenient().apply(&validator, value) {
            // A value that holds itself is as good as it was found to be so far.
            Ok(_) | Err(ValidationFailure::TooDeep) => None,
            Err(failure) => Some(failure),
        };
        let mut failure = judge(known.map_or_else(|| self.compile(py, false), Ok)?);
        if failure.is_some() && self.compiled.with(py, |compiled| compiled.uses.is_some()) {
            failure = judge(self.compile(py, true)?);
        }
        failure.map_or(Ok(()), |failure| self.refuse(obj, failure))
    }

    #[cold]
    fn refuse<'py>(&self, obj: &Bound<'py, PyAny>, failure: ValidationFailure<'py>) -> PyResult<()> {
        let (py, owner, source) = (obj.py(), obj.get_type(), self.source.bind(obj.py()));
        if !source.call_method1(intern!(py, "applies_to"), (&owner,))?.is_truthy()? {
            return Ok(());
        }
        let (report, summary) = (source.getattr(intern!(py, "report"))?, failure.summary());
        if let Some(summary) = summary.as_ref().filter(|_| !report.is_none())
            && report.call_method1(intern!(py, "count"), (source, summary))?.is_truthy()?
        {
            return Ok(());
        }
        let secret = source.getattr(intern!(py, "is_secret"))?.is_truthy()?;
        let error = failure.into_error(&ErrorContext { owner: &owner, field: self.name.bind(py), secret, source: "" });
        if report.is_none() || !error.is_instance_of::<PyException>(py) {
            return Err(error);
        }
        report.call_method1(intern!(py, "add"), (source, summary, error.value(py))).map(drop)
    }
}
