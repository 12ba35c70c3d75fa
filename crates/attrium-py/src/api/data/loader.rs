//! One load: walks a validator over plain data, and gathers what is wrong.

use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};
use rustc_hash::FxHashMap;

use super::form::{ClassPlan, Form};
use super::non_finite::NonFinite;
use super::problems::{self, Detail, MOST_PROBLEMS, Problem};
use super::records::NewRecords;
use super::trials::Trials;
use crate::ffi::{object, stack};
use crate::validate::{Kind, MAX_DEPTH, ValidationFailure, ValidationState, Validator};

pub type Any<'py> = Bound<'py, PyAny>;
pub type Loaded<'py> = Result<Any<'py>, Stop>;

/// Why a part of the data gave no value.
pub enum Stop {
    /// Its problems are noted, and its neighbours can still be loaded.
    Invalid,
    /// As many problems are noted as are reported.
    Enough,
    /// A limit was met, which is noted too.
    Limit,
    Raised(Box<PyErr>),
}

impl From<PyErr> for Stop {
    #[cold]
    fn from(error: PyErr) -> Self {
        Self::Raised(Box::new(error))
    }
}

#[expect(clippy::struct_excessive_bools, reason = "they are set independently")]
pub struct Loader<'py> {
    pub py: Python<'py>,
    /// Whether strings may stand for numbers, booleans and `None`.
    pub is_text: bool,
    /// Whether spaces round a string mean nothing. A key is read as text too, but its spaces count.
    pub is_padded: bool,
    pub ignores_unknown: bool,
    /// Off while a value is on its way to a converter, which may mend it.
    pub applies_constraints: bool,
    pub problems: Vec<Problem<'py>>,
    depth: u32,
    /// The digits that JSON gave for a float, by the float's address. The float is held, so that the address stays its own.
    pub digits: FxHashMap<usize, (Any<'py>, Box<str>)>,
    pub records: NewRecords<'py>,
    pub non_finite: NonFinite<'py>,
    pub trials: Trials<'py>,
}

impl<'py> Loader<'py> {
    pub fn new(py: Python<'py>, is_text: bool, ignores_unknown: bool) -> Self {
        let (problems, digits, records, non_finite, trials) = Default::default();
        Self {
            py,
            is_text,
            is_padded: is_text,
            ignores_unknown,
            applies_constraints: true,
            problems,
            depth: 0,
            digits,
            records,
            non_finite,
            trials,
        }
    }

    pub fn finish(mut self, validator: &Bound<'py, Validator>, outcome: Loaded<'py>) -> PyResult<Any<'py>> {
        let outcome = match outcome {
            Ok(value) => self.records.create().map(|()| value),
            Err(Stop::Raised(error)) => Err(*error),
            Err(_) => problems::into_error(self.problems, validator).and_then(Err),
        };
        outcome.inspect_err(|_| self.records.remove())
    }

    #[inline]
    pub fn load(&mut self, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        if self.is_good_as_it_is(validator.get(), value) { Ok(value.clone()) } else { self.convert(validator, value) }
    }

    #[inline]
    pub fn is_good_as_it_is(&self, validator: &Validator, value: &Any<'py>) -> bool {
        validator.surely_accepts(value)
            && !object::exact_float(value).is_some_and(f64::is_nan)
            && !(self.is_text && matches!(validator.kind, Kind::Union(_)))
    }

    fn convert(&mut self, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        let py = self.py;
        match &validator.get().kind {
            Kind::Constrained(inner, constraints) => {
                let loaded = self.load(inner.bind(py), value)?;
                match self.applies_constraints.then(|| ValidationState::checking().require(constraints, &loaded)) {
                    Some(Err(failure)) => Err(self.fail(failure)),
                    _ => Ok(loaded),
                }
            }
            Kind::Named(..) => match validator.get().target(py) {
                Some(target) => stack::require_room(py).map_err(Stop::from).and_then(|()| self.load(&target, value)),
                None => self.check(validator, value),
            },
            Kind::Union(members) => self.union(validator, members, value),
            Kind::Any | Kind::None | Kind::Int | Kind::Float => self.number_or_none(validator, value),
            Kind::Literal(allowed) => self.literal(validator, allowed, value),
            Kind::Builtin(class) | Kind::Instance(class) | Kind::Record(class, _) => {
                let plan = ClassPlan::of(validator, class)?;
                match plan.get().form {
                    Form::Model | Form::Managed | Form::Record => {
                        self.nested(|this| this.record(validator, plan.get(), value))
                    }
                    Form::Collection => self.collection_subclass(plan.get(), value),
                    _ => self.scalar(validator, plan.get(), value),
                }
            }
            Kind::Protocol(..) | Kind::Subclass(_) | Kind::Callable => self.check(validator, value),
            _ => self.nested(|this| this.collection(validator, value)),
        }
    }

    /// Takes the value only if it already has the type.
    pub fn check(&mut self, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        ValidationState::checking().apply(validator, value).map_err(|failure| self.fail(failure))
    }

    /// For a value that is not the list or dict that the type calls for. As text, it may be JSON for one.
    pub fn check_or_parse(&mut self, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        match value.cast::<PyString>().ok().filter(|_| self.is_text).and_then(|text| text.to_str().ok()) {
            Some(text) if text.trim_start().starts_with(['[', '{']) => {
                match self.read_document(validator, text.as_bytes()) {
                    Err(Stop::Raised(error)) if problems::is_syntax_error(self.py, &error) => {
                        Err(self.note(Detail::Raised(*error)))
                    }
                    outcome => outcome,
                }
            }
            _ => self.check(validator, value),
        }
    }

    #[inline]
    pub fn nested<T>(&mut self, body: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        if self.depth >= MAX_DEPTH {
            return Err(self.fail(ValidationFailure::TooDeep));
        }
        stack::require_room(self.py)?;
        self.depth += 1;
        let outcome = body(self);
        self.depth -= 1;
        outcome
    }

    /// Loads the part of the data that lies under `step`. `None` means that it is invalid, and that the rest can go on.
    #[inline]
    pub fn within<T>(
        &mut self,
        step: impl FnOnce() -> Any<'py>,
        body: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<Option<T>, Stop> {
        let first = self.problems.len();
        body(self).map(Some).or_else(|stop| self.locate(first, &step(), None, stop).map(|()| None))
    }

    /// Adds a step to the paths of the problems from `first` on. `field` is the class, name and secrecy of the step.
    #[cold]
    pub fn locate(
        &mut self,
        first: usize,
        step: &Any<'py>,
        field: Option<(&Bound<'py, PyType>, &Bound<'py, PyString>, bool)>,
        stop: Stop,
    ) -> Result<(), Stop> {
        self.problems.iter_mut().skip(first).for_each(|problem| problem.move_under(step, field));
        match stop {
            Stop::Invalid if self.problems.len() < MOST_PROBLEMS => Ok(()),
            Stop::Invalid => Err(Stop::Enough),
            other => Err(other),
        }
    }

    #[cold]
    pub fn note(&mut self, detail: Detail<'py>) -> Stop {
        self.problems.push(Problem::new(detail));
        Stop::Invalid
    }

    #[cold]
    pub fn fail(&mut self, failure: ValidationFailure<'py>) -> Stop {
        match failure {
            ValidationFailure::Raised(error) => error.into(),
            ValidationFailure::TooDeep => {
                self.stop_at_limit(format!("must be nested at most {MAX_DEPTH} deep, and not hold itself"))
            }
            refused @ ValidationFailure::Refused(_) => self.note(Detail::Refused(refused)),
        }
    }

    #[cold]
    pub fn stop_at_limit(&mut self, words: String) -> Stop {
        self.note(Detail::Said(words));
        Stop::Limit
    }

    #[cold]
    pub fn must_be(&mut self, wanted: impl Into<String>, value: &Any<'py>) -> Stop {
        self.fail(ValidationFailure::must_be(wanted, value))
    }

    /// Runs `body`, and takes back the problems that it notes.
    pub fn attempt(
        &mut self,
        body: impl FnOnce(&mut Self) -> Loaded<'py>,
    ) -> Result<Result<Any<'py>, Vec<Problem<'py>>>, Stop> {
        let (outer, mark) = (std::mem::take(&mut self.problems), self.records.mark());
        let excused = self.non_finite.excused.len();
        let outcome = body(self);
        let noted = std::mem::replace(&mut self.problems, outer);
        match outcome {
            Ok(value) => Ok(Ok(value)),
            Err(Stop::Invalid | Stop::Enough) => {
                self.records.forget_since(mark);
                self.non_finite.excused.truncate(excused);
                Ok(Err(noted))
            }
            Err(stop) => {
                self.problems.extend(noted);
                Err(stop)
            }
        }
    }
}
