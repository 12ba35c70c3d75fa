//! What is wrong with some data, and the exception that says so.

use std::fmt::Write;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use rustc_hash::FxHashSet;

use super::collections::is_sequence;
use super::form::ClassPlan;
use super::loader::Any;
use crate::ffi::{class, intern};
use crate::schema::Schema;
use crate::support::errors::{ValidationError, brief, printable};
use crate::support::missing::or_missing;
use crate::validate::{Kind, ValidationFailure, Validator, Wording};

/// A load stops at this many errors.
pub const MOST_PROBLEMS: usize = 100;

pub enum Detail<'py> {
    Refused(ValidationFailure<'py>),
    /// The words that follow the path.
    Said(String),
    /// By a constructor, `__post_init__` or an invariant.
    Raised(PyErr),
}

pub struct Problem<'py> {
    detail: Detail<'py>,
    /// Innermost first. Each step says whether it is a field's key.
    path: Vec<(Any<'py>, bool)>,
    /// The innermost field that it lies in.
    field: Option<(Bound<'py, PyType>, Bound<'py, PyString>)>,
    is_secret: bool,
}

impl<'py> Problem<'py> {
    pub fn new(detail: Detail<'py>) -> Self {
        Self { detail, path: Vec::new(), field: None, is_secret: false }
    }

    pub fn move_under(&mut self, step: &Any<'py>, field: Option<(&Bound<'py, PyType>, &Bound<'py, PyString>, bool)>) {
        if let Some((owner, name, is_secret)) = field {
            // Keys are part of the value.
            if is_secret {
                (self.is_secret, self.field) = (true, None);
                self.path.clear();
            }
            self.field.get_or_insert_with(|| (owner.clone(), name.clone()));
        }
        self.path.push((step.clone(), field.is_some()));
    }

    /// Whether the value did not even get past the first look at its type.
    pub fn is_about_outer_type(&self) -> bool {
        self.path.is_empty() && matches!(&self.detail, Detail::Refused(failure) if failure.is_about_outer_type())
    }

    /// `root` names the whole data. With `hides_containers`, a dict or list may hold a secret.
    pub fn into_error(mut self, py: Python<'py>, root: &str, hides_containers: bool) -> PyResult<Any<'py>> {
        self.path.reverse();
        let plain = |words: String| Wording::plain(py, words);
        let wording = match self.detail {
            Detail::Refused(failure) => {
                let is_container = |it: &Any<'_>| it.is_instance_of::<PyDict>() || is_sequence(it);
                // Whatever stands in the place of a secret's holder may spell it out, as JSON text does.
                let is_revealing = || {
                    failure.value().is_some_and(is_container)
                        || (failure.value().is_some_and(|it| !it.is_none())
                            && failure.wanted_type().is_some_and(may_hold_secrets))
                };
                let is_hidden = self.is_secret || (hides_containers && is_revealing());
                failure.into_wording(py, is_hidden, "")?
            }
            Detail::Said(words) => plain(format!(" {words}")),
            Detail::Raised(_) if self.is_secret => plain(" is refused".to_owned()),
            Detail::Raised(error) => {
                let raised = error.value(py);
                let mut wording = plain(format!(": {}", printable(raised)));
                if error.is_instance_of::<ValidationError>(py) {
                    if let Ok(field) = raised.getattr(intern!(py, "field"))?.cast_into::<PyString>() {
                        self.path.push((field.clone().into_any(), true));
                        self.field = raised.getattr(intern!(py, "owner"))?.cast_into().ok().map(|owner| (owner, field));
                    }
                    wording.path = raised.getattr(intern!(py, "path"))?.extract()?;
                    wording.expected = raised.getattr(intern!(py, "expected"))?.to_string();
                    wording.value = Some(raised.getattr(intern!(py, "value"))?);
                }
                Wording { cause: Some(error), ..wording }
            }
        };
        self.path.extend(wording.path.into_iter().map(|step| (step, false)));
        let message = format!("{}{}", spell_path(root, &self.path), wording.words);
        let (owner, field) = self.field.unzip();
        let path = PyTuple::new(py, self.path.into_iter().map(|(step, _)| step))?;
        let error =
            wording.class.call1((message, owner, field, path, or_missing(py, wording.value)?, wording.expected))?;
        if wording.cause.is_some() {
            PyErr::from_value(error.clone()).set_cause(py, wording.cause);
        }
        Ok(error)
    }
}

fn spell_path(root: &str, path: &[(Any<'_>, bool)]) -> String {
    const SHOWN: usize = 20;
    let mut text = root.to_owned();
    for (step, is_field) in path.iter().take(SHOWN) {
        let is_name =
            |it: &&str| it.len() <= 60 && !it.is_empty() && it.chars().all(|it| it == '_' || it.is_alphanumeric());
        let _ = match step.cast::<PyString>().ok().and_then(|it| it.to_str().ok()).filter(|it| *is_field && is_name(it))
        {
            Some(name) => write!(text, ".{name}"),
            None => write!(text, "[{}]", brief(step)),
        };
    }
    text + if path.len() > SHOWN { "..." } else { "" }
}

/// The first problem as an exception, which lists them all.
pub fn into_error<'py>(problems: Vec<Problem<'py>>, validator: &Bound<'py, Validator>) -> PyResult<PyErr> {
    const NOTED: usize = 10;
    let py = validator.py();
    let root = match &Validator::bare(validator).get().kind {
        Kind::Instance(class) | Kind::Record(class, _) => class::name(class.bind(py)),
        _ => "data".to_owned(),
    };
    let (hides, is_cut_short) = (may_hold_secrets(validator), problems.len() >= MOST_PROBLEMS);
    let errors = problems.into_iter().take(MOST_PROBLEMS).map(|problem| problem.into_error(py, &root, hides));
    let errors = errors.collect::<PyResult<Vec<_>>>()?;
    let Some((first, others)) = errors.split_first() else {
        return Ok(ValidationError::new_err("the data is refused"));
    };
    let error = PyErr::from_value(first.clone());
    if !others.is_empty() {
        first.setattr(intern!(py, "_others"), others)?;
        others.iter().take(NOTED).try_for_each(|other| error.add_note(py, format!("also: {other}")))?;
    }
    if others.len() > NOTED {
        let stopped = if is_cut_short { ", where the load stopped" } else { "" };
        error.add_note(py, format!("see .errors for all {}{stopped}", errors.len()))?;
    }
    Ok(error)
}

/// Whether any field that the type leads to is `repr=False`.
fn may_hold_secrets(validator: &Bound<'_, Validator>) -> bool {
    let py = validator.py();
    let (mut seen, mut waiting) = (FxHashSet::default(), vec![validator.clone()]);
    while let Some(next) = waiting.pop() {
        for part in Validator::reachable(&next) {
            let (Kind::Instance(class) | Kind::Record(class, _)) = &part.get().kind else { continue };
            if !seen.insert(class.as_ptr()) {
                continue;
            }
            let (Ok(plan), Ok(schema)) = (ClassPlan::of(&part, class), Schema::of(class.bind(py))) else { return true };
            for parameter in plan.get().layout.iter().flat_map(|layout| &layout.parameters) {
                if parameter.is_secret {
                    return true;
                }
                waiting.push(parameter.validator.bind(py).clone());
            }
            for field in schema.iter().flat_map(|schema| &schema.get().fields).map(|info| info.field.get()) {
                match field.binding().and_then(|binding| binding.compiled(py)) {
                    Ok(compiled) if field.options().repr => waiting.push(compiled.validator.bind(py).clone()),
                    _ => return true,
                }
            }
        }
    }
    false
}

const SYNTAX: &str = "valid JSON";

pub fn syntax_error(py: Python<'_>, cause: &str, line: usize, column: usize) -> PyErr {
    let message = format!("the JSON is not valid: {cause}, at line {line}, column {column}");
    ValidationError::new_err((message, py.None(), py.None(), PyTuple::empty(py).unbind(), py.None(), SYNTAX))
}

pub fn is_syntax_error(py: Python<'_>, error: &PyErr) -> bool {
    error.value(py).getattr(intern!(py, "expected")).and_then(|it| it.eq(SYNTAX)).unwrap_or(false)
}
