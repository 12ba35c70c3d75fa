//! Which special methods a kind of target has, and the class that offers just those.

use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyDict, PyFloat, PyInt, PyString, PyType};
use rustc_hash::FxHashMap;

use super::forward::Forwarder;
use super::table::{Group, Special, TABLE};
use crate::ffi::proxy_slots::Traits;
use crate::ffi::{GilCell, class};

/// A bit for each entry of the table.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
pub struct Abilities {
    present: u128,
    /// Set to `None`, which also turns off Python's fallback.
    blocked: u128,
    pub traits: Traits,
}

/// Without the last two, `math.floor` would go by `__float__` and take a string.
const TEXT: [&str; 6] = ["__int__", "__float__", "__complex__", "__fspath__", "__floor__", "__ceil__"];
/// `NumPy` knows a built-in number or string by its class too.
const SCALAR: [&str; 2] = ["__array_ufunc__", "__array_function__"];

static OFFERS: GilCell<Option<FxHashMap<Abilities, Py<PyType>>>> = GilCell::new(None);

fn entries() -> impl Iterator<Item = (u128, &'static Special)> {
    TABLE.iter().enumerate().map(|(index, special)| (1 << index, special))
}

pub fn is_number(class: &Bound<'_, PyType>) -> bool {
    let py = class.py();
    [py.get_type::<PyInt>(), py.get_type::<PyFloat>(), py.get_type::<PyComplex>()]
        .iter()
        .any(|it| class::derives_from(class, it))
}

impl Abilities {
    pub fn of(class: &Bound<'_, PyType>) -> Self {
        let mut found = Self { traits: Traits::of(class), ..Self::default() };
        let py = class.py();
        let is_number = is_number(class);
        let is_scalar = found.traits.is_text || is_number;
        for (bit, special) in entries() {
            match class::lookup(class, &PyString::intern(py, &special.name)) {
                Some(method) if method.is_none() => found.blocked |= bit,
                Some(_) => found.present |= bit,
                None if special.group == Group::Reflected => found.present |= (found.present << 1) & bit,
                // Built-in functions take a string by its class, and anything else by one of these methods.
                None if found.traits.is_text && TEXT.contains(&special.name.as_str()) => found.present |= bit,
                None if is_scalar && SCALAR.contains(&special.name.as_str()) => found.present |= bit,
                None if is_number && special.name == "__array__" => found.present |= bit,
                None => {}
            }
        }
        found
    }

    /// For a target that is not known yet.
    pub fn all() -> Self {
        // Tools that find `__await__` take the object for a coroutine. The slot serves `await` without it.
        let offered = entries().filter(|(_, special)| special.group != Group::Mark && special.name != "__await__");
        Self { present: offered.map(|(bit, _)| bit).sum(), blocked: 0, traits: Traits::UNKNOWN }
            .without_descriptor_methods()
    }

    pub fn without_descriptor_methods(self) -> Self {
        let kept =
            entries().filter(|(_, special)| special.group != Group::Descriptor).map(|(bit, _)| bit).sum::<u128>();
        Self { present: self.present & kept, ..self }
    }

    /// The methods of `Proxy` itself that the target has turned off, as a list has `__hash__`.
    pub fn blocked_universals(self) -> impl Iterator<Item = &'static str> {
        let is_blocked =
            move |(bit, special): &(u128, &Special)| self.blocked & bit != 0 && special.group == Group::Universal;
        entries().filter(is_blocked).map(|(_, special)| special.name.as_str())
    }

    /// A class with these special methods and nothing else. It comes last in the MRO, so `super()` finds them.
    pub fn offer(self, py: Python<'_>) -> PyResult<Bound<'_, PyType>> {
        if let Some(known) = OFFERS.with(py, |offers| Some(offers.as_ref()?.get(&self)?.bind(py).clone())) {
            return Ok(known);
        }
        let body = PyDict::new(py);
        for (bit, special) in entries().filter(|(_, special)| special.group != Group::Universal) {
            if self.present & bit != 0 {
                body.set_item(&special.name, Forwarder(special))?;
            } else if self.blocked & bit != 0 {
                body.set_item(&special.name, py.None())?;
            }
        }
        let made = super::classes::stock_class("Abilities", &py.get_type::<PyAny>(), &body)?;
        OFFERS.with(py, |offers| offers.get_or_insert_default().insert(self, made.clone().unbind()));
        Ok(made)
    }
}
