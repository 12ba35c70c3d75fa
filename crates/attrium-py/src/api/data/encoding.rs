//! JSON as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or UTF-32.

use pyo3::exceptions::{PyTypeError, PyUnicodeError};
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyMemoryView, PyString};

use super::loader::Any;
use super::problems::syntax_error;
use crate::support::errors::class_name;

const MARK: &[u8] = "\u{feff}".as_bytes();

/// JSON begins with an ASCII character, so the zeros round it give the encoding away.
fn wide_encoding(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, _, ..] => "utf-32-be",
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => "utf-32-le",
        [0xfe, 0xff, ..] | [0, _, ..] => "utf-16-be",
        [0xff, 0xfe, ..] | [_, 0, ..] => "utf-16-le",
        _ => return None,
    })
}

pub fn with_utf8<R>(source: &Any<'_>, read: impl FnOnce(&[u8]) -> R) -> PyResult<R> {
    let py = source.py();
    let held = if source.is_instance_of::<PyByteArray>() || source.is_instance_of::<PyMemoryView>() {
        py.get_type::<PyBytes>().call1((source,))?
    } else {
        source.clone()
    };
    let decoded;
    let bytes = match (held.cast::<PyBytes>(), held.cast::<PyString>()) {
        (Ok(bytes), _) if let Some(encoding) = wide_encoding(bytes.as_bytes()) => {
            decoded = bytes.call_method1("decode", (encoding,)).map_err(|error| undecodable(bytes, encoding, error))?;
            decoded.cast::<PyString>()?.to_str()?.as_bytes()
        }
        (Ok(bytes), _) => bytes.as_bytes(),
        (_, Ok(text)) if let Ok(text) = text.to_str() => text.as_bytes(),
        // The parser will say where the lone surrogate is.
        (_, Ok(text)) => {
            decoded = py.get_type::<PyString>().call_method1("encode", (text, "utf-8", "surrogatepass"))?;
            decoded.cast::<PyBytes>()?.as_bytes()
        }
        _ => {
            let given = class_name(source);
            return Err(PyTypeError::new_err(format!(
                "load_json() needs bytes or a str, got {given}: read a file first, or use load()"
            )));
        }
    };
    Ok(read(bytes.strip_prefix(MARK).unwrap_or(bytes)))
}

fn undecodable(bytes: &Bound<'_, PyBytes>, encoding: &str, error: PyErr) -> PyErr {
    let py = bytes.py();
    let good = || {
        let end: usize = error.value(py).getattr("start")?.extract()?;
        PyBytes::new(py, &bytes.as_bytes()[..end.min(bytes.as_bytes().len())])
            .call_method1("decode", (encoding,))?
            .extract::<String>()
    };
    match error.is_instance_of::<PyUnicodeError>(py).then(good) {
        Some(Ok(good)) => error_at(
            py,
            good.as_bytes(),
            good.len(),
            &format!("it begins as {} but is cut off or damaged", encoding.to_uppercase()),
        ),
        _ => error,
    }
}

/// Columns count characters, and a line may end in LF, CRLF or CR.
pub fn error_at(py: Python<'_>, bytes: &[u8], index: usize, cause: &str) -> PyErr {
    let (mut line, mut column) = (1, 1);
    for (at, byte) in bytes.iter().enumerate().take(index) {
        match byte {
            b'\r' if bytes.get(at + 1) == Some(&b'\n') => {}
            b'\n' | b'\r' => (line, column) = (line + 1, 1),
            _ => column += usize::from(byte & 0xc0 != 0x80),
        }
    }
    syntax_error(py, cause, line, column)
}
