//! Loading values from plain data or JSON, and dumping them again.

mod collections;
mod constructors;
mod dump;
mod dump_json;
mod encoding;
mod form;
mod json;
mod json_source;
mod loader;
mod non_finite;
mod problems;
mod records;
mod scalars;
mod times;
mod trials;
mod unions;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyType};

use self::dump::Dumper;
use self::loader::Loader;
use crate::ffi::model::is_model_class;
use crate::support::imports::VALIDATOR_FOR;
use crate::validate::Validator;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    crate::add_functions!(module, load, load_json, parse_text, dump_data, dump_as_json, dump::fields_at_default);
    Ok(())
}

fn validator_for<'py>(hint: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Validator>> {
    let py = hint.py();
    match hint.cast::<PyType>() {
        Ok(class) if is_model_class(class) => Validator::instance(py, class.clone().unbind()),
        _ => Ok(VALIDATOR_FOR.get(py)?.call1((hint,))?.cast_into()?),
    }
}

fn ignores_unknown(unknown: &str) -> PyResult<bool> {
    match unknown {
        "refuse" | "ignore" => Ok(unknown == "ignore"),
        _ => Err(PyValueError::new_err(format!("unknown must be 'refuse' or 'ignore', got {unknown:?}"))),
    }
}

/// Make a checked value of any type from plain data. A `ValidationError` lists every error in `.errors`.
///
/// `text=True` also reads numbers, booleans and `None` from strings. `unknown="ignore"` passes over other keys.
///
/// >>> class Line(Model):
/// ...     qty: int
/// >>> load(list[Line], [{"qty": 2}])
/// [Line(qty=2)]
#[pyfunction(signature = (r#type, data, /, *, text = false, unknown = "refuse"))]
fn load<'py>(
    r#type: &Bound<'py, PyAny>,
    data: &Bound<'py, PyAny>,
    text: bool,
    unknown: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let validator = validator_for(r#type)?;
    let mut loader = Loader::new(data.py(), text, ignores_unknown(unknown)?);
    let outcome = loader.load(&validator, data);
    loader.finish(&validator, outcome)
}

/// As `load`, from JSON in `bytes` or a `str`.
///
/// >>> load_json(dict[int, bool], b'{"1": true}')
/// {1: True}
#[pyfunction(signature = (r#type, source, /, *, text = false, unknown = "refuse"))]
fn load_json<'py>(
    r#type: &Bound<'py, PyAny>,
    source: &Bound<'py, PyAny>,
    text: bool,
    unknown: &str,
) -> PyResult<Bound<'py, PyAny>> {
    let validator = validator_for(r#type)?;
    let mut loader = Loader::new(source.py(), text, ignores_unknown(unknown)?);
    let outcome = encoding::with_utf8(source, |bytes| loader.read_document(&validator, bytes))?;
    loader.finish(&validator, outcome)
}

/// For a store. The constraints are left to the field, whose error says where the value came from.
#[pyfunction(signature = (validator, text, /))]
fn parse_text<'py>(validator: &Bound<'py, Validator>, text: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    let mut loader = Loader::new(text.py(), true, false);
    loader.applies_constraints = false;
    let outcome = loader.load(validator, text);
    loader.finish(validator, outcome)
}

/// Return a value as data that `json.dumps` and `yaml.safe_dump` take. `defaults=False` leaves out fields at their default.
///
/// >>> class Line(Model):
/// ...     tags: set[str]
/// ...     qty: int = 1
/// >>> dump(Line({"new"}), defaults=False)
/// {'tags': ['new']}
#[pyfunction(name = "dump", signature = (value, /, *, defaults = true))]
fn dump_data<'py>(value: &Bound<'py, PyAny>, defaults: bool) -> PyResult<Bound<'py, PyAny>> {
    let mut dumper = Dumper::new(value.py(), defaults);
    dumper.data(value).map_err(|failure| failure.into_error(value))
}

/// As `dump`, to JSON in UTF-8.
///
/// >>> dump_json({1: (b"hi", None)})
/// b'{"1":["aGk=",null]}'
#[pyfunction(name = "dump_json", signature = (value, /, *, defaults = true, indent = None))]
fn dump_as_json<'py>(value: &Bound<'py, PyAny>, defaults: bool, indent: Option<i64>) -> PyResult<Bound<'py, PyBytes>> {
    let indent = indent.map(|it| {
        u8::try_from(it).map_err(|_| PyValueError::new_err(format!("indent must be from 0 to 255, got {it}")))
    });
    let mut writer = dump_json::Writer::new(indent.transpose()?);
    Dumper::new(value.py(), defaults).json(value, &mut writer).map_err(|failure| failure.into_error(value))?;
    Ok(PyBytes::new(value.py(), &writer.bytes))
}
