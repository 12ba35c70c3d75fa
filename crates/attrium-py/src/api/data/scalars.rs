//! Loads the values that hold no others.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use pyo3::exceptions::{PyArithmeticError, PyLookupError};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyFloat, PyInt, PyString, PyType};

use super::dump::Dumper;
use super::form::{ClassPlan, Form};
use super::loader::{Any, Loaded, Loader, Stop};
use super::times;
use crate::ffi::{class, intern, object};
use crate::support::errors::is_refusal;
use crate::validate::{Kind, Validator, choices};

fn is_integer(value: &Any<'_>) -> bool {
    value.is_instance_of::<PyInt>() && !value.is_instance_of::<PyBool>()
}

fn boolean(text: &str) -> Option<bool> {
    match &*text.to_ascii_lowercase() {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

/// Python's own limit for an integer in text.
const MOST_DIGITS: usize = 4300;

/// `Fraction` works out the power of ten that the text calls for, however vast.
fn is_short_number(text: &str) -> bool {
    let Some((digits, exponent)) = text.rsplit_once(['e', 'E']).filter(|(digits, _)| digits.contains(char::is_numeric))
    else {
        return text.len() <= 3 * MOST_DIGITS;
    };
    let exponent = exponent.trim().replace('_', "").parse::<isize>();
    digits.len() <= 3 * MOST_DIGITS && exponent.is_ok_and(|exponent| exponent.unsigned_abs() <= MOST_DIGITS)
}

impl<'py> Loader<'py> {
    /// The string without any padding, if strings may stand for other things.
    fn as_text<'a>(&self, value: &'a Any<'py>) -> Option<&'a str> {
        value
            .cast::<PyString>()
            .ok()
            .filter(|_| self.is_text)?
            .to_str()
            .ok()
            .map(|text| if self.is_padded { text.trim() } else { text })
    }

    /// Calls a class that parses its argument. `wanted` describes what it takes.
    fn parse(
        &mut self,
        class: &Bound<'py, PyType>,
        argument: &Any<'py>,
        value: &Any<'py>,
        wanted: &str,
    ) -> Loaded<'py> {
        let py = self.py;
        class.call1((argument,)).map_err(|error| {
            let is_about_value = is_refusal(py, &error)
                || error.is_instance_of::<PyArithmeticError>(py)
                || error.is_instance_of::<PyLookupError>(py);
            if is_about_value { self.must_be(wanted, value) } else { error.into() }
        })
    }

    pub fn number_or_none(&mut self, validator: &Bound<'py, Validator>, value: &Any<'py>) -> Loaded<'py> {
        let py = self.py;
        let loaded = match (&validator.get().kind, self.as_text(value)) {
            (Kind::None, Some("")) => py.None().into_bound(py),
            (Kind::Int, Some(_)) => self.parse(&py.get_type::<PyInt>(), value, value, "an integer")?,
            (Kind::Float, Some(text)) => {
                let parsed = self.parse(&py.get_type::<PyFloat>(), value, value, "a number")?;
                if object::exact_float(&parsed).is_some_and(f64::is_infinite)
                    && text.contains(|it: char| it.is_ascii_digit())
                {
                    return Err(self.must_be("within the range of a float", value));
                }
                parsed
            }
            _ => self.check(validator, value)?,
        };
        let Some(number) = object::exact_float(&loaded) else { return Ok(loaded) };
        if number.is_nan() {
            return Err(self.must_be("a number, which NaN is not", value));
        }
        // The shortest digits that name the float are how other languages write it.
        if is_integer(value)
            && number.abs() >= 2_f64.powi(53)
            && loaded.ne(value)?
            && value.to_string() != number.to_string()
        {
            return Err(self.must_be("a number that a float holds exactly", value));
        }
        Ok(loaded)
    }

    pub fn scalar(&mut self, validator: &Bound<'py, Validator>, plan: &ClassPlan, value: &Any<'py>) -> Loaded<'py> {
        let (py, class) = (self.py, plan.class.bind(self.py));
        let string = value.cast_exact::<PyString>().ok().and_then(|text| text.to_str().ok());
        if let Some(loaded) = string.and_then(|text| from_string(py, plan, text)) {
            return Ok(loaded?);
        }
        if class::derives_from(&value.get_type(), class) {
            return if plan.form == Form::Decimal {
                self.refuse_decimal_nan(value.clone(), value)
            } else {
                Ok(value.clone())
            };
        }
        let string = value.cast::<PyString>().ok().and_then(|text| text.to_str().ok());
        let trimmed = self.as_text(value).or(string);
        let name = || format!("a valid {}", class::name(class));
        match (plan.form, trimmed) {
            (Form::Enum, _) => self.member(class, value),
            (Form::Bool, Some(text)) if self.is_text => match boolean(text) {
                Some(truth) => Ok(PyBool::new(py, truth).to_owned().into_any()),
                None => Err(self.must_be("true, yes, on, 1, false, no, off or 0", value)),
            },
            (Form::Int | Form::Float, Some(_)) if self.is_text => self.parse(class, value, value, &name()),
            (Form::Int | Form::Float, None) if is_integer(value) => self.parse(class, value, value, &name()),
            (Form::Float, None) if value.is_instance_of::<PyFloat>() => self.parse(class, value, value, &name()),
            (Form::Str, Some(_)) => self.parse(class, value, value, &name()),
            (Form::Fraction, Some(text)) if !is_short_number(text) => {
                Err(self.must_be(format!("a fraction of at most {MOST_DIGITS} digits"), value))
            }
            (Form::Text | Form::Fraction, Some(text)) => self.parse(class, &PyString::new(py, text), value, &name()),
            (Form::Bytes, Some(text)) => match STANDARD.decode(text).or_else(|_| URL_SAFE.decode(text)) {
                Ok(bytes) => self.parse(class, &PyBytes::new(py, &bytes), value, &name()),
                Err(_) => Err(self.must_be("base64", value)),
            },
            (Form::Decimal, _) if string.is_some() || is_integer(value) || value.is_instance_of::<PyFloat>() => {
                self.decimal(class, value)
            }
            (Form::DateTime | Form::Date | Form::Time | Form::Duration, Some(text)) => {
                times::parse_in_full(plan.form, class, text)?
                    .ok_or_else(|| self.must_be(times::wanted(plan.form), value))
            }
            _ => self.check(validator, value),
        }
    }

    fn decimal(&mut self, class: &Bound<'py, PyType>, value: &Any<'py>) -> Loaded<'py> {
        let digits = match (self.digits.get(&object::address(value)), value.cast::<PyFloat>()) {
            (Some((_, digits)), _) => {
                if !digits.ends_with("Infinity") {
                    self.non_finite.excuse(value);
                }
                PyString::new(self.py, digits).into_any()
            }
            (None, Ok(number)) => PyFloat::new(self.py, number.value()).repr()?.into_any(),
            (None, Err(_)) => value.clone(),
        };
        let parsed = self.parse(class, &digits, value, "a decimal number")?;
        self.refuse_decimal_nan(parsed, value)
    }

    fn refuse_decimal_nan(&mut self, decimal: Any<'py>, value: &Any<'py>) -> Loaded<'py> {
        let is_nan = decimal.call_method0(intern!(self.py, "is_nan"))?.is_truthy()?;
        if is_nan { Err(self.must_be("a number, which NaN is not", value)) } else { Ok(decimal) }
    }

    /// A float as the `Decimal` that the type calls for, with the digits that were written.
    pub fn exact_decimal(
        &mut self,
        validator: &Bound<'py, Validator>,
        value: &Any<'py>,
    ) -> Result<Option<Any<'py>>, Stop> {
        for part in if value.is_instance_of::<PyFloat>() { Validator::reachable(validator) } else { Vec::new() } {
            if let Kind::Builtin(class) | Kind::Instance(class) = &part.get().kind
                && ClassPlan::of(&part, class)?.get().form == Form::Decimal
            {
                return self.decimal(class.bind(self.py), value).map(Some);
            }
        }
        Ok(None)
    }

    fn member(&mut self, class: &Bound<'py, PyType>, value: &Any<'py>) -> Loaded<'py> {
        let py = self.py;
        let number =
            self.as_text(value).and_then(|text| text.parse::<i64>().ok()).map(|it| PyInt::new(py, it).into_any());
        // A call finds a combination of flags, and asks `_missing_`.
        for given in [Some(value), number.as_ref()]
            .into_iter()
            .flatten()
            .filter(|it| is_integer(it) || it.is_instance_of::<PyString>())
        {
            match class.call1((given,)) {
                Ok(member) => return Ok(member),
                Err(error) if !is_refusal(py, &error) => return Err(error.into()),
                Err(_) => {}
            }
        }
        let members = class.getattr("__members__")?.call_method0("values")?;
        let members = members.try_iter()?.map(|it| it.map(Bound::unbind)).collect::<PyResult<Vec<_>>>()?;
        let found = self.match_literal(&members, value)?;
        found.ok_or_else(|| self.not_among(members.iter().map(|it| it.bind(py).clone()), value))
    }

    pub fn literal(
        &mut self,
        validator: &Bound<'py, Validator>,
        allowed: &[Py<PyAny>],
        value: &Any<'py>,
    ) -> Loaded<'py> {
        match self.match_literal(allowed, value)? {
            Some(found) => Ok(found),
            None if value.is_instance_of::<PyString>() => {
                Err(self.not_among(allowed.iter().map(|it| it.bind(value.py()).clone()), value))
            }
            None => self.check(validator, value),
        }
    }

    /// The allowed value that is, or is dumped as, `value`. Equal is not enough: `True` and `1.0` are not `1`.
    pub fn match_literal(&self, allowed: &[Py<PyAny>], value: &Any<'py>) -> PyResult<Option<Any<'py>>> {
        let allowed = || allowed.iter().map(|it| it.bind(self.py));
        let is_same = |other: &Any<'py>| PyResult::Ok(other.get_type().is(value.get_type()) && other.eq(value)?);
        for candidate in allowed() {
            if is_same(candidate)? {
                return Ok(Some(candidate.clone()));
            }
        }
        let text = self.as_text(value);
        for candidate in allowed().filter(|it| text.is_some() || !it.is_exact_instance_of::<PyString>()) {
            let Ok(dumped) = Dumper::new(self.py, true).data(candidate) else { continue };
            let is_spelt = |text: &str| match dumped.cast::<PyBool>() {
                Ok(truth) => boolean(text) == Some(truth.is_true()),
                Err(_) if dumped.is_none() => text.is_empty(),
                Err(_) => dumped.to_string() == text,
            };
            if is_same(&dumped)? || text.is_some_and(is_spelt) {
                return Ok(Some(candidate.clone()));
            }
        }
        Ok(None)
    }

    #[cold]
    pub fn not_among(&mut self, allowed: impl Iterator<Item = Any<'py>>, value: &Any<'py>) -> Stop {
        let dumped: Vec<_> = allowed.map(|it| Dumper::new(self.py, true).data(&it).unwrap_or(it).unbind()).collect();
        self.must_be(choices(self.py, &dumped), value)
    }
}

/// The common cases of a string for an enum or a time, which need no `str` object. `None` leaves it to [`Loader::scalar`].
#[inline]
pub fn from_string<'py>(py: Python<'py>, plan: &ClassPlan, text: &str) -> Option<PyResult<Any<'py>>> {
    match plan.form {
        Form::Enum => plan.members.get(text).map(|member| Ok(member.bind(py).clone())),
        Form::DateTime | Form::Date | Form::Time if class::is_immutable(plan.class.bind(py)) => {
            times::parse(py, plan.form, text)
        }
        _ => None,
    }
}
