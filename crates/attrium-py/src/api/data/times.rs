//! Dates, times and durations in ISO 8601.

use std::io::Write;

use pyo3::prelude::*;
use pyo3::types::{
    PyDate, PyDateAccess, PyDateTime, PyDelta, PyDeltaAccess, PyTime, PyTimeAccess, PyType, PyTzInfo, PyTzInfoAccess,
};
use speedate::{Date, DateTime, Duration, MicrosecondsPrecisionOverflowBehavior, Time, TimeConfig};

use super::form::Form;
use super::loader::Any;
use crate::ffi::intern;
use crate::support::errors::is_refusal;

const EXACT: TimeConfig = TimeConfig {
    microseconds_precision_overflow_behavior: MicrosecondsPrecisionOverflowBehavior::Error,
    unix_timestamp_offset: None,
};

pub fn wanted(form: Form) -> &'static str {
    match form {
        Form::Date => "an ISO 8601 date",
        Form::Time => "an ISO 8601 time, no finer than microseconds",
        Form::Duration => "an ISO 8601 duration without years or months, no finer than microseconds",
        _ => "an ISO 8601 date and time, no finer than microseconds",
    }
}

fn zone(py: Python<'_>, offset: Option<i32>) -> PyResult<Option<Bound<'_, PyTzInfo>>> {
    let zone = |seconds| match seconds {
        0 => PyTzInfo::utc(py).map(Borrowed::to_owned),
        _ => PyTzInfo::fixed_offset(py, PyDelta::new(py, 0, seconds, 0, true)?),
    };
    offset.map(zone).transpose()
}

/// The spellings of RFC 3339.
#[inline]
pub fn parse<'py>(py: Python<'py>, form: Form, text: &str) -> Option<PyResult<Any<'py>>> {
    let bytes = text.as_bytes();
    Some(match form {
        Form::DateTime => {
            let DateTime { date, time } =
                DateTime::parse_bytes_rfc3339_with_config(bytes, &EXACT).ok().filter(|it| it.date.year > 0)?;
            zone(py, time.tz_offset).and_then(|zone| {
                let Time { hour, minute, second, microsecond, .. } = time;
                PyDateTime::new(
                    py,
                    date.year.into(),
                    date.month,
                    date.day,
                    hour,
                    minute,
                    second,
                    microsecond,
                    zone.as_ref(),
                )
                .map(Bound::into_any)
            })
        }
        Form::Date => {
            let date = Date::parse_bytes_rfc3339(bytes).ok().filter(|it| it.year > 0)?;
            PyDate::new(py, date.year.into(), date.month, date.day).map(Bound::into_any)
        }
        _ => {
            let Time { hour, minute, second, microsecond, tz_offset } =
                Time::parse_bytes_with_config(bytes, &EXACT).ok()?;
            zone(py, tz_offset)
                .and_then(|zone| PyTime::new(py, hour, minute, second, microsecond, zone.as_ref()).map(Bound::into_any))
        }
    })
}

/// Also the rarer spellings, and subclasses.
pub fn parse_in_full<'py>(form: Form, class: &Bound<'py, PyType>, text: &str) -> PyResult<Option<Any<'py>>> {
    // Python would drop the digits past the sixth.
    let mut fractions = text.split(['.', ',']).skip(1).map(|rest| rest.bytes().take_while(u8::is_ascii_digit));
    if fractions.any(|digits| digits.skip(6).any(|digit| digit != b'0')) {
        return Ok(None);
    }
    if form != Form::Duration && !is_iso(form, text) {
        return Ok(None);
    }
    let made = if form == Form::Duration {
        let Some((days, seconds, microseconds)) = duration(text) else { return Ok(None) };
        class.call1((days, seconds, microseconds))
    } else {
        class.call_method1(intern!(class.py(), "fromisoformat"), (text,))
    };
    let py = class.py();
    made.map(Some).or_else(|error| {
        if is_refusal(py, &error) || error.is_instance_of::<pyo3::exceptions::PyOverflowError>(py) {
            Ok(None)
        } else {
            Err(error)
        }
    })
}

/// `fromisoformat` takes any character between the day and the time, and any fraction for one of a second.
fn is_iso(form: Form, text: &str) -> bool {
    let outline = text.replace(|it: char| it.is_ascii_digit(), "0");
    let is_day = |day| matches!(day, "0000-00-00" | "00000000" | "0000-W00-0" | "0000W000" | "0000-W00" | "0000W00");
    let is_clock = |clock: &str| match clock.split_once(['.', ',']) {
        Some((whole, fraction)) => matches!(whole, "00:00:00" | "000000") && fraction.bytes().all(|it| it == b'0'),
        None => matches!(clock, "00" | "00:00" | "0000" | "00:00:00" | "000000"),
    };
    let is_time = |time: &str| match time.split_once(['+', '-']) {
        Some((clock, offset)) => is_clock(clock.trim_end()) && is_clock(offset),
        None => is_clock(time.strip_suffix('Z').unwrap_or(time).trim_end()),
    };
    match (form, outline.split_once(['T', 't', ' ', '_'])) {
        (Form::Time, _) => is_time(outline.strip_prefix('T').unwrap_or(&outline)),
        (Form::DateTime, Some((day, time))) => is_day(day) && is_time(time),
        _ => is_day(&outline),
    }
}

fn duration(text: &str) -> Option<(i64, i64, i64)> {
    // Years and months have no fixed length.
    let period = text.trim_start_matches(['+', '-']).strip_prefix('P')?;
    if period.split('T').next()?.contains(['Y', 'M']) {
        return None;
    }
    let Duration { positive, day, second, microsecond } = Duration::parse_str(text).ok()?;
    let sign = if positive { 1 } else { -1 };
    Some((sign * i64::from(day), sign * i64::from(second), sign * i64::from(microsecond)))
}

#[inline]
fn digits<const N: usize>(out: &mut Vec<u8>, before: &[u8], mut number: u32) {
    let mut text = [b'0'; N];
    for digit in text.iter_mut().rev() {
        *digit += (number % 10) as u8;
        number /= 10;
    }
    out.extend_from_slice(before);
    out.extend_from_slice(&text);
}

/// As `isoformat` does.
pub fn write(value: &Any<'_>, out: &mut Vec<u8>) -> PyResult<()> {
    let py = value.py();
    if let Ok(moment) = value.cast_exact::<PyDateTime>()
        && let zone = moment.get_tzinfo()
        && zone.as_ref().is_none_or(|zone| PyTzInfo::utc(py).is_ok_and(|utc| utc.is(zone)))
    {
        digits::<4>(out, b"", moment.get_year().cast_unsigned());
        digits::<2>(out, b"-", moment.get_month().into());
        digits::<2>(out, b"-", moment.get_day().into());
        digits::<2>(out, b"T", moment.get_hour().into());
        digits::<2>(out, b":", moment.get_minute().into());
        digits::<2>(out, b":", moment.get_second().into());
        if moment.get_microsecond() != 0 {
            digits::<6>(out, b".", moment.get_microsecond());
        }
        out.extend_from_slice(if zone.is_some() { b"+00:00" } else { b"" });
    } else if let Ok(delta) = value.cast::<PyDelta>() {
        write_duration(delta, out)?;
    } else {
        out.extend_from_slice(value.call_method0(intern!(py, "isoformat"))?.extract::<&str>()?.as_bytes());
    }
    Ok(())
}

fn write_duration(delta: &Bound<'_, PyDelta>, out: &mut Vec<u8>) -> std::io::Result<()> {
    let total = (i128::from(delta.get_days()) * 86_400 + i128::from(delta.get_seconds())) * 1_000_000
        + i128::from(delta.get_microseconds());
    let (seconds, fraction) = (total.abs() / 1_000_000, total.abs() % 1_000_000);
    out.extend_from_slice(if total < 0 { b"-P" } else { b"P" });
    let part =
        |out: &mut Vec<u8>, count: i128, unit: char| if count > 0 { write!(out, "{count}{unit}") } else { Ok(()) };
    part(out, seconds / 86_400, 'D')?;
    if total != 0 && total % 86_400_000_000 == 0 {
        return Ok(());
    }
    out.push(b'T');
    part(out, seconds / 3600 % 24, 'H')?;
    part(out, seconds / 60 % 60, 'M')?;
    match (seconds % 60, fraction) {
        (0, 0) if total != 0 => Ok(()),
        (whole, 0) => write!(out, "{whole}S"),
        (whole, _) => write!(out, "{whole}.{}S", format!("{fraction:06}").trim_end_matches('0')),
    }
}
