//! The JSON parser, and the words for its syntax errors.

use jiter::{Jiter, JiterError, JiterErrorType, JsonErrorType};
use pyo3::prelude::*;

use super::encoding::error_at;
use super::loader::Stop;

/// A parser, with what its errors need.
pub struct Source<'j, 'py> {
    pub jiter: Jiter<'j>,
    pub document: Document<'j, 'py>,
}

pub struct Document<'j, 'py> {
    py: Python<'py>,
    bytes: &'j [u8],
    /// The end of `bytes` that the parser was given, and counts from.
    rest: &'j [u8],
}

impl<'j, 'py> Source<'j, 'py> {
    pub fn new(py: Python<'py>, bytes: &'j [u8]) -> Self {
        // NaN is read, so that its error has a path.
        Self { jiter: Jiter::new(bytes).with_allow_inf_nan(), document: Document { py, bytes, rest: bytes } }
    }

    /// Steps over `before`, a key as JSON spells it and a colon, if just these come next. That is quicker than decoding.
    #[inline]
    pub fn skip_key(&mut self, before: u8, key: &str) -> bool {
        let after_key = || {
            let mut rest = self.document.rest.get(self.jiter.current_index()..)?.strip_prefix(&[before])?;
            while let [b' ' | b'\n' | b'\r' | b'\t', more @ ..] = rest {
                rest = more;
            }
            let (found, rest) = rest.split_at_checked(key.len())?;
            rest.strip_prefix(b":").filter(|_| found == key.as_bytes())
        };
        let Some(rest) = after_key() else { return false };
        // The parser cannot be moved on, but it keeps no state between values.
        let tape = std::mem::replace(&mut self.jiter, Jiter::new(rest)).into_tape();
        (self.jiter, self.document.rest) = (Jiter::with_tape(rest, tape).with_allow_inf_nan(), rest);
        true
    }
}

impl Document<'_, '_> {
    #[inline]
    pub fn parsed<T>(&self, outcome: Result<T, JiterError>) -> Result<T, Stop> {
        outcome.map_err(|error| self.error(&error))
    }

    #[cold]
    fn error(&self, error: &JiterError) -> Stop {
        use JsonErrorType as Kind;
        let Self { py, bytes, rest } = *self;
        let at_error = bytes.len() - rest.len() + error.index;
        let kind =
            if let JiterErrorType::JsonError(kind) = &error.error_type { kind } else { &Kind::ExpectedSomeValue };
        let bad_byte =
            std::str::from_utf8(bytes).err().filter(|it| it.error_len().is_some()).map(|it| it.valid_up_to());
        let rest = bytes.get(at_error..).unwrap_or_default();
        let is_cut_off = matches!(
            kind,
            Kind::EofWhileParsingList
                | Kind::EofWhileParsingObject
                | Kind::EofWhileParsingString
                | Kind::EofWhileParsingValue
        );
        let (index, cause) = match kind {
            _ if let Some(at) = bad_byte.filter(|at| *at <= at_error || *kind == Kind::InvalidUnicodeCodePoint) => (
                at,
                format!(
                    "the byte 0x{:02x} is not UTF-8; if it is in a legacy code page such as cp1252, save it as UTF-8",
                    bytes[at]
                ),
            ),
            _ if bytes.trim_ascii().is_empty() => (0, "it is empty".to_owned()),
            _ if is_cut_off => (bytes.len(), "it is cut off, and ends in the middle of a value".to_owned()),
            Kind::TrailingComma => {
                let comma = bytes[..at_error.min(bytes.len())].iter().rposition(|byte| *byte == b',');
                (comma.unwrap_or(at_error), "JSON allows no trailing comma".to_owned())
            }
            Kind::NumberOutOfRange => (at_error, "a number may have at most 4300 digits".to_owned()),
            Kind::RecursionLimitExceeded => {
                (at_error, format!("it may be nested at most {} deep", crate::validate::MAX_DEPTH))
            }
            _ if [&b"//"[..], b"/*", b"#"].iter().any(|start| rest.starts_with(start)) => {
                (at_error, "JSON allows no comments".to_owned())
            }
            _ if rest.starts_with(b"'") => (at_error, "JSON strings take double quotes".to_owned()),
            Kind::TrailingCharacters => {
                (at_error, "more follows the end of the value; load JSON Lines one line at a time".to_owned())
            }
            other => (at_error, other.to_string()),
        };
        error_at(py, bytes, index, &cause).into()
    }
}
