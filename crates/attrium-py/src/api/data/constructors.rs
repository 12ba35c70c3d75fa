//! Loads a class that is made by calling it, such as a dataclass.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyString};

use super::collections::Entries;
use super::form::{ClassPlan, Layout, Parameter};
use super::loader::{Any, Loaded, Loader, Stop};
use super::problems::Detail;
use super::records::narrowed_by;
use crate::containers::plain_throughout;
use crate::ffi::{class, object};
use crate::schema::run_converter;
use crate::support::errors::is_refusal;
use crate::validate::{ValidationFailure, ValidationState, Validator};

impl<'py> Loader<'py> {
    pub fn call_class(
        &mut self,
        validator: &Bound<'py, Validator>,
        plan: &ClassPlan,
        layout: &Layout,
        entries: Entries<'py>,
        is_positional: bool,
    ) -> Loaded<'py> {
        let (py, class, values) = (self.py, plan.class.bind(self.py), PyDict::new(self.py));
        let is = |name: &Py<PyString>, other: &Any<'py>| {
            other.cast().is_ok_and(|other| object::str_equal(name.bind(py), other))
        };
        let validator_of = |parameter: &Parameter| {
            let narrowed = narrowed_by(validator.get()).iter().find(|it| is(&it.name, parameter.name.bind(py)));
            narrowed.map_or(&parameter.validator, |it| &it.validator).bind(py).clone()
        };
        let locate = |this: &mut Self, first, index: usize, stop| {
            let Parameter { key, name, is_secret, .. } = &layout.parameters[index];
            let step = if is_positional { PyInt::new(py, index).into_any() } else { key.bind(py).clone().into_any() };
            this.locate(first, &step, Some((class, name.bind(py), *is_secret)), stop)
        };
        let (mut given, mut is_valid) = (vec![None; layout.parameters.len()], true);
        for (key, value) in entries {
            if let Some(index) = layout.parameters.iter().position(|parameter| is(&parameter.key, &key)) {
                given[index] = Some(value);
            } else {
                self.non_finite.excuse(&value);
                is_valid &= self.pass_over(class, &key, || layout.parameters.iter().map(|it| it.key.to_string()))?;
            }
        }
        // The parameters whose converters could not be tried out, so that only the object shows what they make.
        let mut untried = Vec::new();
        for (index, (parameter, value)) in layout.parameters.iter().zip(given).enumerate() {
            let (validator, first) = (validator_of(parameter), self.problems.len());
            let outcome = match (value, &parameter.converter) {
                (None, _) if parameter.is_required => Err(self.note(Detail::Said("is missing".to_owned()))),
                (None, _) => continue,
                (Some(value), Some(converter)) if !object::is_iterator(&value) => {
                    self.argument_for(converter.bind(py), &validator, &value)
                }
                (Some(value), _) if parameter.is_converted => {
                    untried.push(index);
                    Ok(self.load_for_converter(&validator, &value)?.unwrap_or(value))
                }
                (Some(value), _) => self.load(&validator, &value),
            };
            match outcome {
                Ok(loaded) => values.set_item(&parameter.name, loaded)?,
                Err(stop) => is_valid = locate(self, first, index, stop).map(|()| false)?,
            }
        }
        if !is_valid {
            return Err(Stop::Invalid);
        }
        let made = layout.make.bind(py).call1((values,)).map_err(|error| self.refused_by_constructor(layout, error))?;
        self.records.add_constructed(&made)?;
        for index in untried {
            let (parameter, first) = (&layout.parameters[index], self.problems.len());
            if let Some(Err(stop)) =
                made.getattr_opt(&parameter.name)?.map(|held| self.check(&validator_of(parameter), &held))
            {
                is_valid = locate(self, first, index, stop).map(|()| false)?;
            }
        }
        if is_valid { Ok(made) } else { Err(Stop::Invalid) }
    }

    /// What to give a constructor that runs `converter` itself: the data if a good value comes of that, or else the
    /// loaded value, so that what `dump` wrote comes back.
    fn argument_for(
        &mut self,
        converter: &Any<'py>,
        validator: &Bound<'py, Validator>,
        value: &Any<'py>,
    ) -> Loaded<'py> {
        // On a copy, since a converter may take its argument apart.
        let try_out = |argument: &Any<'py>| {
            let converted = run_converter(converter, &plain_throughout(argument.clone())?)?;
            ValidationState::checking().apply(validator, &converted)
        };
        let data = self.exact_decimal(validator, value)?.unwrap_or_else(|| value.clone());
        let failure = match try_out(&data) {
            Ok(_) => return Ok(data),
            Err(ValidationFailure::Raised(error)) if !error.is_instance_of::<PyException>(self.py) => {
                return Err(error.into());
            }
            Err(failure) => failure,
        };
        match self.load_for_converter(validator, value)?.filter(|loaded| !loaded.is(value)) {
            Some(loaded) => try_out(&loaded).map(|_| loaded).map_err(|failure| self.fail(failure)),
            None => Err(self.fail(failure)),
        }
    }

    #[cold]
    fn refused_by_constructor(&mut self, layout: &Layout, error: PyErr) -> Stop {
        if !layout.may_quote_secrets || !is_refusal(self.py, &error) {
            return self.refused_by_class(error);
        }
        let kind = class::name(&error.get_type(self.py));
        self.note(Detail::Said(format!("is refused with a {kind}, which is hidden as it may quote a repr=False value")))
    }
}
