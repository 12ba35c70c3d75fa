//! Chooses the member of a union that some data is meant for.

use pyo3::prelude::*;
use pyo3::types::{PyDateTime, PyDict, PyList, PyString};
use pyo3::{PyTraverseError, PyVisit};

use super::collections::entries_of;
use super::form::{ClassPlan, Form};
use super::loader::{Any, Loaded, Loader, Stop};
use super::problems::Detail;
use super::records::schema_of;
use crate::ffi::object;
use crate::validate::{Kind, ValidationFailure, ValidationState, Validator};

/// The `Literal` field that tells the records of a union apart. The union's validator keeps it.
#[pyclass(frozen, immutable_type, module = "attrium._core")]
pub struct Tag {
    pub key: Option<Py<PyString>>,
    choices: Vec<Choice>,
}

struct Choice {
    member: Py<Validator>,
    literal: Py<Validator>,
    has_default: bool,
}

/// The members, with those of any union among them in its place.
fn flatten<'py>(members: &[Py<Validator>], py: Python<'py>) -> Vec<Bound<'py, Validator>> {
    let mut waiting: Vec<_> = members.iter().rev().map(|member| member.bind(py).clone()).collect();
    let (mut flat, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
    while let Some(member) = waiting.pop() {
        match &member.get().target(py).unwrap_or_else(|| member.clone()).get().kind {
            _ if !seen.insert(object::address(&member)) => {}
            Kind::Union(inner) => waiting.extend(inner.iter().rev().map(|it| it.bind(py).clone())),
            _ => flat.push(member),
        }
    }
    flat
}

type Literals<'py> = Vec<(Bound<'py, PyString>, Choice)>;

/// The `Literal` fields of a member that is loaded from a mapping with known keys.
fn literals_of<'py>(member: &Bound<'py, Validator>) -> PyResult<Option<Literals<'py>>> {
    let (py, bare) = (member.py(), Validator::bare(member));
    let mut found = Vec::new();
    let mut add = |key: &Py<PyString>, validator: &Py<Validator>, has_default| {
        let literal = Validator::bare(validator.bind(py));
        if matches!(literal.get().kind, Kind::Literal(_)) {
            found.push((
                key.bind(py).clone(),
                Choice { member: member.clone().unbind(), literal: literal.unbind(), has_default },
            ));
        }
    };
    match &bare.get().kind {
        Kind::TypedDict { keys, .. } => keys.iter().for_each(|key| add(&key.name, &key.validator, !key.required)),
        Kind::Instance(class) | Kind::Record(class, _) => {
            let plan = ClassPlan::of(&bare, class)?;
            match (&plan.get().layout, schema_of(py, plan.get())) {
                _ if plan.get().form == Form::Collection => return Ok(None),
                (Some(layout), _) => {
                    layout.parameters.iter().for_each(|it| add(&it.key, &it.validator, !it.is_required));
                }
                (None, Some(schema)) => {
                    for info in schema.get().fields.iter().filter(|info| info.is_loaded) {
                        let binding = info.field.get().binding()?;
                        add(&info.key, &binding.compiled(py)?.validator, binding.options.has_default());
                    }
                }
                (None, None) => return Ok(None),
            }
        }
        _ => return Ok(None),
    }
    Ok(Some(found))
}

impl Tag {
    pub fn of<'py>(union: &Bound<'py, Validator>, members: &[Py<Validator>]) -> PyResult<Bound<'py, Self>> {
        let py = union.py();
        if let Some(known) = union.get().memo(py) {
            return Ok(known);
        }
        let members = flatten(members, py);
        let takes_any_mapping = |it: &Bound<'_, Validator>| {
            matches!(Validator::bare(it).get().kind, Kind::Any | Kind::Dict(..) | Kind::Abstract(_, _, Some(_)))
        };
        let records: Vec<_> = members.iter().filter_map(|it| literals_of(it).transpose()).collect::<PyResult<_>>()?;
        let values = |choice: &Choice| match &choice.literal.get().kind {
            Kind::Literal(values) => values.iter().map(|it| crate::support::errors::brief(it.bind(py))).collect(),
            _ => Vec::new(),
        };
        let tells_apart = |key: &&Bound<'py, PyString>| {
            let mut seen = rustc_hash::FxHashSet::default();
            records.iter().all(|literals| {
                let own = literals.iter().find(|(own, _)| object::str_equal(own, key));
                own.is_some_and(|(_, choice)| values(choice).into_iter().all(|value: String| seen.insert(value)))
            })
        };
        let keys = records.first().filter(|_| records.len() > 1 && !members.iter().any(takes_any_mapping));
        let key = keys.into_iter().flatten().map(|(key, _)| key).find(tells_apart).cloned();
        let is_tag = |own: &Bound<'py, PyString>| key.as_ref().is_some_and(|key| object::str_equal(own, key));
        let choices = records.into_iter().flatten().filter(|(own, _)| is_tag(own)).map(|(_, choice)| choice).collect();
        Bound::new(py, Self { key: key.map(Bound::unbind), choices }).inspect(|tag| union.get().remember(tag))
    }
}

#[pymethods]
impl Tag {
    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        self.choices.iter().try_for_each(|choice| visit.call(&choice.member).and_then(|()| visit.call(&choice.literal)))
    }
}

impl<'py> Loader<'py> {
    pub fn union(&mut self, union: &Bound<'py, Validator>, members: &[Py<Validator>], value: &Any<'py>) -> Loaded<'py> {
        let py = self.py;
        let is_blank =
            self.is_padded && value.cast::<PyString>().is_ok_and(|text| text.to_string_lossy().trim().is_empty());
        if is_blank && union.get().surely_accepts(py.None().bind(py)) {
            return Ok(py.None().into_bound(py));
        }
        let is_container = value.is_instance_of::<PyDict>() || value.is_instance_of::<PyList>();
        // A value that has one of the types already is not turned into another.
        if !is_container && !object::exact_float(value).is_some_and(f64::is_nan) {
            let kept = ValidationState::checking().apply(union, value).ok().filter(|kept| kept.is(value));
            if let Some(kept) = kept.filter(|_| !value.is_instance_of::<pyo3::types::PyTuple>()) {
                return Ok(kept);
            }
        }
        let tag = Tag::of(union, members)?;
        if let Some(key) = &tag.get().key
            && let Some(entries) = entries_of(value)?
        {
            let key = key.bind(py);
            let given = entries.iter().find(|(name, _)| name.cast().is_ok_and(|name| object::str_equal(name, key)));
            let member =
                self.within(|| key.clone().into_any(), |this| this.choose(tag.get(), given.map(|(_, it)| it)))?;
            return self.load(&member.ok_or(Stop::Invalid)?, value);
        }
        if is_container && !self.trials.allows(value) {
            return Err(self
                .stop_at_limit("fits nested unions in too many ways: give their members a Literal field".to_owned()));
        }
        self.try_each(union, members, value)
    }

    /// The first member that takes the value. Otherwise the one that came nearest is blamed.
    fn try_each(&mut self, union: &Bound<'py, Validator>, members: &[Py<Validator>], value: &Any<'py>) -> Loaded<'py> {
        let py = self.py;
        let mut candidates: smallvec::SmallVec<[_; 4]> =
            members.iter().filter(|it| !matches!(it.get().kind, Kind::None)).collect();
        // A `datetime` would take a day too, and then a dumped `date` would not come back as one.
        if candidates.len() > 1 && value.cast::<PyString>().is_ok_and(|text| object::str_length(text) == 10) {
            let is_datetime = |it: &&Py<Validator>| matches!(&Validator::bare(it.bind(py)).get().kind, Kind::Builtin(class) | Kind::Instance(class) if class.is(py.get_type::<PyDateTime>()));
            candidates.sort_by_key(is_datetime);
        }
        let (mut nearest, is_choice) = (Vec::new(), candidates.len() > 1);
        for member in candidates {
            if is_choice {
                self.trials.begin(value);
            }
            let outcome = self.attempt(|this| this.load(member.bind(py), value));
            if is_choice {
                self.trials.end();
            }
            match outcome? {
                Ok(loaded) => return Ok(loaded),
                Err(problems) if problems.iter().all(super::problems::Problem::is_about_outer_type) => {}
                Err(problems) if nearest.is_empty() || problems.len() < nearest.len() => nearest = problems,
                Err(_) => {}
            }
        }
        if nearest.is_empty() {
            return Err(self.fail(ValidationFailure::wrong_type(union, value)));
        }
        self.problems.append(&mut nearest);
        Err(Stop::Invalid)
    }

    /// The member whose tag is `given`.
    pub fn choose(&mut self, tag: &Tag, given: Option<&Any<'py>>) -> Result<Bound<'py, Validator>, Stop> {
        let py = self.py;
        let Some(given) = given else {
            return match tag.choices.iter().filter(|choice| choice.has_default).collect::<Vec<_>>()[..] {
                [only] => Ok(only.member.bind(py).clone()),
                _ => Err(self.note(Detail::Said("is missing".to_owned()))),
            };
        };
        let mut all = Vec::new();
        for choice in &tag.choices {
            let Kind::Literal(values) = &choice.literal.get().kind else { continue };
            if self.match_literal(values, given)?.is_some() {
                return Ok(choice.member.bind(py).clone());
            }
            all.extend(values);
        }
        Err(self.not_among(all.into_iter().map(|value| value.bind(py).clone()), given))
    }
}
