//! NaN and infinities in JSON that is read as plain data first. Only its load shows whether one would be kept as a float.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyList};
use rustc_hash::FxHashSet;

use super::loader::{Any, Loader, Stop};
use crate::ffi::object;

#[derive(Default)]
pub struct NonFinite<'py> {
    /// How many have been read and are yet to be judged.
    pub waiting: usize,
    /// The parts of the data that the load has ignored, or has made a `Decimal` of.
    pub excused: Vec<Any<'py>>,
}

impl<'py> NonFinite<'py> {
    pub fn excuse(&mut self, value: &Any<'py>) {
        if self.waiting > 0 {
            self.excused.push(value.clone());
        }
    }
}

impl<'py> Loader<'py> {
    /// Refuses each one in `data` that has no excuse.
    #[cold]
    pub fn judge_non_finite(&mut self, data: &Any<'py>) -> Result<(), Stop> {
        let excused = self.non_finite.excused.iter().map(object::address).collect();
        self.require_finite(data, &excused)
    }

    fn require_finite(&mut self, data: &Any<'py>, excused: &FxHashSet<usize>) -> Result<(), Stop> {
        let parts: Vec<_> = match data {
            _ if excused.contains(&object::address(data)) => return Ok(()),
            _ if let Ok(dict) = data.cast::<PyDict>() => dict.iter().collect(),
            _ if let Ok(list) = data.cast::<PyList>() => {
                list.iter().enumerate().map(|(index, item)| (PyInt::new(self.py, index).into_any(), item)).collect()
            }
            _ if object::exact_float(data).is_some_and(|it| !it.is_finite()) => return Err(self.not_finite(data)),
            _ => return Ok(()),
        };
        let mut is_valid = true;
        for (step, part) in parts {
            is_valid &= self.within(|| step, |this| this.nested(|this| this.require_finite(&part, excused)))?.is_some();
        }
        if is_valid { Ok(()) } else { Err(Stop::Invalid) }
    }

    #[cold]
    pub fn not_finite(&mut self, number: &Any<'py>) -> Stop {
        let is_nan = object::exact_float(number).is_some_and(f64::is_nan);
        self.must_be(
            if is_nan { "a number, which NaN is not" } else { "a finite number within the range of a float" },
            number,
        )
    }
}
