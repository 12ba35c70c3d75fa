//! Runs through a function and its helpers, and collects the errors that leave it.

use ruff_text_size::TextRange;

use super::{ATTRIBUTE_ERROR, Given, KEY_ERROR};
use crate::facts::{Act, Action, Event, MAX_CALL_DEPTH, Route};
use crate::project::{Base, Value};
use crate::term::{Kind, Term};

/// An error that leaves the function.
pub struct Failure<T> {
    /// In the function itself, even if a helper raised it.
    pub at: TextRange,
    pub error: Base,
    /// What the rule said of it, if the rule pointed it out.
    pub detail: Option<T>,
    /// Nothing that is given can prevent it, so the function gets no further.
    pub is_certain: bool,
}

/// A rule's own judgement of an event: the error that it raises, if it is reached.
type Hazard<'h, 'a, T> = &'h dyn Fn(&Given<'a>, &'a Event) -> Option<(Base, Option<T>)>;

impl<'a> Given<'a> {
    /// In the order of the code, up to the first that is certain.
    pub fn failures<T>(&self, hazard: Hazard<'_, 'a, T>) -> Vec<Failure<T>> {
        let mut all = Vec::new();
        for event in &self.function.facts().events {
            if !self.is_in_budget() {
                break;
            }
            let is_certain = || self.reaches(event, |_, _| false);
            let here = |error, detail| vec![Failure { at: event.at, error, detail, is_certain: true }];
            let found = match () {
                () if let Some((error, detail)) = hazard(self, event) => here(error, detail),
                () if let Some(helper) = self.callee(event).filter(|_| self.may_reach(event)) => {
                    helper.failures(hazard)
                }
                () if let Some(error) = self.error_of(event).filter(|_| is_certain()) => here(error, None),
                () => continue,
            };
            for failure in found {
                let Some((error, at)) = self.function.fate(event, failure.error) else { continue };
                let is_certain = failure.is_certain && is_certain();
                all.push(Failure { at, error, is_certain, ..failure });
                if is_certain {
                    return all;
                }
            }
        }
        all
    }

    /// What the event raises because of what is given, whatever the rule.
    fn error_of(&self, event: &Event) -> Option<Base> {
        match &event.act {
            Act::Raise(error) if *error.kind() != Kind::Caught => Some(self.function.error_class(error)),
            Act::Access(it) if it.action == Action::Get && !it.is_lenient => match it.route {
                Route::Dot if self.is_unknown_name(&it.key) && !self.is_object(&it.on) => Some(ATTRIBUTE_ERROR),
                Route::Base if self.is_unknown_name(&it.key) || self.is_unset(&it.on, &it.key) => Some(ATTRIBUTE_ERROR),
                Route::Dict if self.is_unknown_name(&it.key) || self.is_empty_object(&it.on) => Some(KEY_ERROR),
                _ => None,
            },
            _ => None,
        }
    }

    fn callee(&self, event: &'a Event) -> Option<Self> {
        match &event.act {
            Act::Call(call) => self.called(call),
            Act::Needs(on, name) if self.is_object(on) && *name != "__getitem__" => {
                let class = self.class?;
                let name = if *name == "__str__" && !class.may_override(name) { "__repr__" } else { name };
                self.entering(class.method(name)?.id, std::slice::from_ref(on))
            }
            Act::Access(it)
                if it.route == Route::Item && it.action == Action::Get && !it.is_lenient && self.is_object(&it.on) =>
            {
                self.entering(self.class?.method("__getitem__")?.id, &[it.on.clone(), it.key.clone()])
            }
            _ => None,
        }
    }

    /// The helper that a call runs, with what it is given.
    pub(super) fn called(&self, call: &Term) -> Option<Self> {
        let Kind::Call(callee, arguments) = call.kind() else { return None };
        let (value, bound) = match callee.as_attribute() {
            Some((on, name)) if self.is_object(on) => (self.class?.find(name).present()?.value, Some(on.clone())),
            Some((on, name)) if matches!(on.kind(), Kind::Super(_)) => {
                let (real, own) = (Base::Source(self.class?.id), Base::Source(self.function.class()?.id));
                let found = attrium_lookup::find_after(&self.function.project, &real, &own, &name).present()?;
                (found.value, Some(Kind::Parameter(0).into()))
            }
            _ => (self.function.resolve(callee), None),
        };
        let (id, first) = match value {
            Value::Function(id) => (id, bound),
            Value::StaticMethod(id) => (id?, None),
            Value::ClassMethod(inner) => (inner.function()?, Some(Term::opaque())),
            _ => return None,
        };
        self.entering(id, &first.into_iter().chain(arguments.iter().cloned()).collect::<Vec<_>>())
    }

    pub fn entering(&self, id: crate::project::Id, arguments: &[Term]) -> Option<Self> {
        let function = crate::project::Function { id, ..self.function };
        let facts = function.facts();
        if self.depth >= MAX_CALL_DEPTH || !facts.is_detailed || facts.is_generator || function.is_abstract() {
            return None;
        }
        let given =
            |index: u8| crate::term::argument(arguments, index.into(), facts.parameters.get(usize::from(index))?);
        let position = |wanted: Option<u8>| {
            (0..3).find(|index| given(*index).zip(wanted).is_some_and(|(it, at)| it.is_parameter(at)))
        };
        Some(Self {
            function,
            arguments: [0, 1, 2]
                .map(|index| given(index).map(|it| self.value(it)).filter(|it| it.is_constant()).cloned()),
            object: position(self.object),
            name: position(self.name),
            depth: self.depth + 1,
            ..self.clone()
        })
    }
}
