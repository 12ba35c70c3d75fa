//! Puts a lookup into words.

use attrium_lookup::{Binding, Descriptor, Dunder, Outcome, Refusal, Scope, Write};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyType};

use super::lookup::{Continuation, Found, LookupStep, LookupTrace, Op};
use super::report::{Report, Role};
use super::{notes, show};
use crate::ffi::class;
use crate::ffi::proxy::Proxy;
use crate::support::errors::brief;

pub fn outcome_word(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::DataDescriptor => "data-descriptor",
        Outcome::Instance => "instance",
        Outcome::NonDataDescriptor => "non-data-descriptor",
        Outcome::ClassAttribute => "class-attribute",
        Outcome::Hook(_) => "hook",
        Outcome::Native(_) | Outcome::Unknown => "native",
        Outcome::Missing => "missing",
        Outcome::Refused(_) => "refused",
    }
}

/// Turns a [`LookupTrace`] into the lines of a report.
pub struct Narrator<'a, 'py> {
    pub lookup: &'a LookupTrace,
    pub obj: &'a Bound<'py, PyAny>,
    pub name: &'a Bound<'py, PyString>,
    pub op: Op,
    is_secret: bool,
}

pub fn narrate(first: &LookupTrace, name: &Bound<'_, PyString>, op: Op) -> Report {
    let py = name.py();
    let mut report = Report::default();
    let mut heading = format!("{} {} on {}", op.word(), brief(name), show::subject(first.obj.bind(py)));
    let mut lookup = first;
    loop {
        let obj = lookup.obj.bind(py);
        let is_secret = super::secrets::is_declared_secret(obj, name);
        report.say(Role::Heading, heading);
        Narrator { lookup, obj, name, op, is_secret }.tell(&mut report);
        let Some((why, next)) = &lookup.continuation else { return report };
        heading = match why {
            Continuation::PastHook => "if the hook hands over to the usual rules".to_owned(),
            Continuation::Target => format!("then on its target, {}", show::subject(next.obj.bind(py))),
        };
        lookup = next;
    }
}

impl Narrator<'_, '_> {
    fn tell(&self, report: &mut Report) {
        let py = self.obj.py();
        let name = self.name.to_string_lossy();
        for look in &self.lookup.looks {
            match look {
                LookupStep::Classes { scope, missed, found } => {
                    let within = match scope {
                        Scope::ClassOfObject if self.obj.is_instance_of::<PyType>() => "metaclass",
                        Scope::ClassOfObject | Scope::ClassItself => "class",
                        Scope::AfterSuper => "next class",
                    };
                    if !missed.is_empty() {
                        report.say(Role::Step, format!("{within} {}: not there", show::classes(py, missed)));
                    }
                    if let Some(spot) = found {
                        let text = format!("{within} {}: {}", show::classes(py, &spot.owner), self.what(spot));
                        report.say_at(Role::Step, text, self.place(spot, &name));
                    }
                }
                LookupStep::Dict { found } => {
                    let held = self.lookup.winner.as_ref().filter(|_| *found).map(|spot| self.what(spot));
                    report.say(Role::Step, format!("its own __dict__: {}", held.as_deref().unwrap_or("not there")));
                }
                LookupStep::NoDict => report.say(Role::Step, "it has no __dict__"),
            }
        }
        let hook_place = match (self.lookup.outcome, &self.lookup.winner) {
            (Outcome::Hook(hook), Some(spot)) => self.place(spot, hook.as_str()),
            _ => None,
        };
        report.say_at(Role::Result, format!("{}: {}", outcome_word(self.lookup.outcome), self.verdict()), hook_place);
        for spot in &self.lookup.shadowed {
            report.say_at(
                Role::Shadowed,
                format!("{} in {}", self.what(spot), self.home(spot)),
                self.place(spot, &name),
            );
        }
        if let Some(spot) = &self.lookup.fallback {
            let text = format!("if that raises AttributeError, __getattr__ in {} takes over", self.home(spot));
            report.say_at(Role::Note, text, self.place(spot, Dunder::GetAttr.as_str()));
        }
        notes::add(self, report);
    }

    fn what(&self, spot: &Found) -> String {
        show::definition(self.obj.py(), spot, self.is_secret)
    }

    fn home(&self, spot: &Found) -> String {
        spot.owner
            .as_ref()
            .map_or_else(|| "its own __dict__".to_owned(), |owner| class::name(owner.bind(self.obj.py())))
    }

    fn place(&self, spot: &Found, name: &str) -> Option<String> {
        show::place(self.obj.py(), spot.owner.as_ref(), Some(name), Some(&spot.value))
    }

    fn verdict(&self) -> String {
        let home = self.lookup.winner.as_ref().map(|spot| self.home(spot)).unwrap_or_default();
        let is_set = self.op == Op::Write(Write::Set);
        let text = match (self.lookup.outcome, self.op) {
            _ if let Some(veto) = self.lookup.veto => veto,
            (Outcome::Native(_), _) if Proxy::of(self.obj).is_some() => {
                if self.name == "__wrapped__" {
                    "the name stands for the proxy's target"
                } else {
                    "the proxy passes the name on"
                }
            }
            (Outcome::Hook(Dunder::GetAttr), _) => {
                return format!("nothing has the name, so __getattr__ in {home} decides");
            }
            (Outcome::Hook(hook), _) => return format!("{} in {home} decides", hook.as_str()),
            (Outcome::Native(hook), _) => {
                return format!("{} in {home} is compiled code with its own rules", hook.as_str());
            }
            (Outcome::Missing, Op::Special) => "the class lacks this special method",
            (Outcome::Missing | Outcome::Unknown, _) => "Python raises AttributeError",
            (Outcome::Refused(Refusal::ReadOnlyDescriptor), _) if is_set => {
                "the descriptor takes over writes, and has no way to set"
            }
            (Outcome::Refused(Refusal::ReadOnlyDescriptor), _) => {
                "the descriptor takes over writes, and has no way to delete"
            }
            (Outcome::Refused(Refusal::NoDict), _) => "there is no slot of this name, and no __dict__ to hold it",
            (Outcome::Refused(Refusal::ImmutableClass), _) => "a built-in class cannot be changed",
            (Outcome::Refused(Refusal::TurnedOff), _) => "None turns the operation off, with no fallback",
            (Outcome::Instance, Op::Write(_)) if is_set => {
                "no data descriptor takes it, so the value goes into its own __dict__"
            }
            (Outcome::Instance, Op::Write(_)) => "the entry is removed from its own __dict__",
            (Outcome::Instance, _) => "no data descriptor comes first, so its own __dict__ wins",
            (_, Op::Write(_)) => return format!("the descriptor in {home} handles it"),
            (outcome, _) => return format!("{}{}", self.reason(outcome, &home), self.gives()),
        };
        text.to_owned()
    }

    fn reason(&self, outcome: Outcome, home: &str) -> String {
        let is_about_instance = self.op == Op::Get && matches!(self.lookup.looks.last(), Some(LookupStep::Dict { .. }));
        match outcome {
            Outcome::DataDescriptor if self.lookup.looks.len() == 1 && self.op == Op::Get => {
                format!("{home} wins before any __dict__ is asked")
            }
            _ if is_about_instance => format!("the object has no such entry, so {home} wins"),
            _ => format!("{home} wins"),
        }
    }

    fn gives(&self) -> &'static str {
        let is_descriptor = self.lookup.winner.as_ref().is_some_and(|spot| spot.descriptor.intercepts_reads());
        match self.lookup.binding {
            Some(Binding::ToInstance) => ", and is bound to the object as a method",
            Some(Binding::ToClass) => ", and is bound to the class as a method",
            Some(Binding::Unwrapped) => ", and gives its function unbound",
            Some(Binding::Getter) => ", and its getter is called",
            Some(Binding::SlotValue) => ", and the slot is read",
            Some(Binding::GetWithInstance) => ", and __get__(obj, cls) is called",
            Some(Binding::GetWithNone) => ", and __get__(None, cls) is called",
            _ if is_descriptor => ", and through a class it gives itself",
            _ if self.lookup.winner.as_ref().is_some_and(|it| matches!(it.descriptor, Descriptor::Custom { .. })) => {
                ", and with no __get__ it gives itself"
            }
            _ => "",
        }
    }
}
