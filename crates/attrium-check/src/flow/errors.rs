//! Which handler gets an error, and what leaves the function in the end.

use ruff_text_size::TextRange;

use crate::facts::{Event, Test};
use crate::project::{Base, Function, Id, Project, Value};
use crate::term::{Kind, Term};

pub const ATTRIBUTE_ERROR: Base = Base::Builtin("AttributeError");
pub const KEY_ERROR: Base = Base::Builtin("KeyError");
const UNKNOWN_ERROR: Base = Base::Unknown(Id(0, 0), 0);

impl Function<'_> {
    /// The class of what `raise` is given.
    pub fn error_class(self, raised: &Term) -> Base {
        Project::class_in(&self.resolve(raised)).unwrap_or(UNKNOWN_ERROR)
    }

    /// Whether `except classes` takes the error. `None` where that cannot be told.
    pub fn handles(self, classes: &Term, error: Base) -> Option<bool> {
        if let Kind::Display(_, items) = classes.peeled().kind() {
            let answers = || items.iter().map(|item| self.handles(item, error));
            return if answers().any(|it| it == Some(true)) {
                Some(true)
            } else {
                answers().all(|it| it.is_some()).then_some(false)
            };
        }
        match self.resolve(classes) {
            Value::Unknown | Value::Made(_) => None,
            value => Project::class_in(&value).map_or(Some(false), |class| self.project.is_subclass(error, class)),
        }
    }

    /// What leaves the function when the event raises `error`, and from where. `None` if a handler may end it.
    pub fn fate(self, event: &Event, error: Base) -> Option<(Base, TextRange)> {
        let mut current = (error, event.at);
        for test in self.facts().tests(event) {
            let Test::Catching(handlers) = test else { continue };
            if let Some(handler) = handlers.iter().find(|it| self.handles(&it.classes, current.0) != Some(false)) {
                let (raised, at) = handler.raises.as_ref()?;
                if *raised.kind() != Kind::Caught {
                    current = (self.error_class(raised), *at);
                }
            }
        }
        Some(current)
    }

    /// Whether a handler ends, or may end, one of the built-in errors named.
    pub fn catches(self, event: &Event, errors: &[&'static str]) -> bool {
        errors.iter().any(|name| self.fate(event, Base::Builtin(name)).is_none())
    }
}
