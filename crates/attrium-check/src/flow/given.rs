//! Whether an event is reached, given something about the arguments.

use std::cell::Cell;
use std::rc::Rc;

use ruff_python_ast::CmpOp;

use super::{ATTRIBUTE_ERROR, KEY_ERROR};
use crate::facts::{Event, Test};
use crate::project::{Class, Function, Value};
use crate::term::{Kind, Shape, Term};

/// How many events one question may look at, across all helpers.
const BUDGET: u32 = 20_000;

/// A function, and the arguments that it is imagined to get.
#[derive(Clone)]
pub struct Given<'a> {
    pub function: Function<'a>,
    pub(super) arguments: [Option<Term>; 3],
    /// The positions of the object and of the name that it is asked for. They move in a helper.
    pub object: Option<u8>,
    pub name: Option<u8>,
    /// That of the object.
    pub class: Option<Class<'a>>,
    pub(super) is_name_unknown: bool,
    pub(super) is_object_empty: bool,
    pub(super) depth: usize,
    pub(super) budget: Rc<Cell<u32>>,
}

impl<'a> Given<'a> {
    /// The name is one that no object and no mapping has.
    pub fn of_unknown_name(self) -> Self {
        Self { is_name_unknown: true, ..self }
    }

    /// The object is of this class, and has no attribute set.
    pub fn on_empty(self, class: Class<'a>) -> Self {
        Self { class: Some(class), is_object_empty: true, ..self }
    }

    /// The same question about a hook that is asked for `name`.
    pub fn asking(&self, hook: Function<'a>, name: &str) -> Self {
        let fresh = hook.given(1, &Term::text(name));
        Self { class: self.class, is_object_empty: self.is_object_empty, budget: self.budget.clone(), ..fresh }
    }

    pub(super) fn is_in_budget(&self) -> bool {
        self.budget.replace(self.budget.get().saturating_sub(1)) > 0
    }

    pub fn is_object(&self, term: &Term) -> bool {
        self.object.is_some_and(|at| term.is_parameter(at))
    }

    pub fn mentions_name(&self, term: &Term) -> bool {
        self.name.is_some_and(|at| term.mentions(at))
    }

    pub(super) fn is_empty_object(&self, term: &Term) -> bool {
        self.is_object_empty && self.is_object(term)
    }

    /// Whether it is an attribute that the empty object could only have had from its constructor.
    pub(super) fn is_unset(&self, on: &Term, key: &Term) -> bool {
        self.is_empty_object(on)
            && self.value(key).as_text().zip(self.class).is_some_and(|(name, class)| {
                let found = class.find(name);
                found.is_absent() || found.present().is_some_and(|it| it.value == Value::Slot)
            })
    }

    pub(super) fn is_unknown_name(&self, term: &Term) -> bool {
        self.is_name_unknown && self.mentions_name(term)
    }

    /// Whether the mapping, or the object, cannot have the key.
    fn lacks(&self, holder: &Term, key: &Term) -> bool {
        let is_empty = holder.as_attribute().is_some_and(|(on, name)| name == "__dict__" && self.is_empty_object(on));
        is_empty || (self.is_unknown_name(key) && !self.mentions_name(holder))
    }

    /// Whether it is a lookup with a default, or a `hasattr`, that finds nothing.
    fn misses(&self, term: &Term) -> bool {
        match term.kind() {
            Kind::Item(holder, key) | Kind::Attribute(holder, key) => self.lacks(holder, key),
            Kind::Derived(parts) => {
                matches!(&**parts, [only] if matches!(only.kind(), Kind::Attribute(..)) && self.misses(only))
            }
            _ => false,
        }
    }

    /// Whether a `try` block that used this fails in a way that these classes catch.
    fn fails(&self, used: &Term, classes: &Term) -> bool {
        let handles = |error| self.function.handles(classes, error) == Some(true);
        let is_specific = || !handles(crate::project::Base::Builtin("OSError"));
        match used.kind() {
            Kind::Item(holder, key) => (self.lacks(holder, key) || self.mentions_name(key)) && handles(KEY_ERROR),
            Kind::Attribute(on, key) => {
                (self.is_unknown_name(key) || self.is_unset(on, key)) && handles(ATTRIBUTE_ERROR)
            }
            Kind::Call(_, arguments) => {
                arguments.iter().any(|it| self.is_unknown_name(it))
                    && (handles(KEY_ERROR) || handles(ATTRIBUTE_ERROR))
                    && is_specific()
            }
            Kind::Derived(parts) => parts.iter().any(|part| self.fails(part, classes)),
            _ => false,
        }
    }

    pub(super) fn value<'b>(&'b self, term: &'b Term) -> &'b Term {
        match term.kind() {
            Kind::Parameter(index) => self.arguments.get(usize::from(*index)).and_then(Option::as_ref).unwrap_or(term),
            Kind::Variable(_, value) if matches!(value.peeled().kind(), Kind::Text(_) | Kind::Display(..)) => {
                value.peeled()
            }
            Kind::Attribute(on, name)
                if on.is_parameter(0) || matches!(on.kind(), Kind::ClassOf(_) | Kind::Class(_)) =>
            {
                let member =
                    self.function.class().zip(name.as_text()).and_then(|(class, name)| class.facts().members.get(name));
                member.filter(|it| matches!(it.kind(), Kind::Display(Shape::Tuple, _))).unwrap_or(term)
            }
            _ => term,
        }
    }

    /// `None` where it depends on more than is given.
    pub fn truth(&self, term: &Term) -> Option<bool> {
        let settled_by = |parts: &[Term], decisive: bool| {
            let mut answers = parts.iter().map(|part| self.truth(part));
            if answers.clone().any(|it| it == Some(decisive)) {
                Some(decisive)
            } else {
                answers.all(|it| it.is_some()).then_some(!decisive)
            }
        };
        match self.value(term).kind() {
            Kind::None => Some(false),
            Kind::Bool(value) => Some(*value),
            Kind::Text(text) => Some(!text.is_empty()),
            Kind::Not(inner) => self.truth(inner).map(|it| !it),
            Kind::All(parts) => settled_by(parts, false),
            Kind::Any(parts) => settled_by(parts, true),
            Kind::Compare(operator @ (CmpOp::NotEq | CmpOp::IsNot | CmpOp::NotIn), left, right) => {
                self.compare(operator.negate(), left, right).map(|it| !it)
            }
            Kind::Compare(operator, left, right) => self.compare(*operator, left, right),
            Kind::Raised(classes, used) => self.fails(used, classes).then_some(true),
            _ if self.misses(term) => Some(false),
            Kind::Call(..) if let Some(helper) = self.called(term).filter(|_| self.is_in_budget()) => {
                let mut returns =
                    helper.function.facts().returns().filter(|(event, _)| helper.reaches(event, |_, _| true));
                let (event, value) = returns.next()?;
                helper.truth(value).filter(|_| helper.reaches(event, |_, _| false))
            }
            Kind::Call(callee, arguments) => {
                let (text, method) = callee.as_attribute()?;
                let text = self.value(text).as_text()?;
                let test = |affix: &Term| match method {
                    "startswith" => Some(text.starts_with(affix.as_text()?)),
                    "endswith" => Some(text.ends_with(affix.as_text()?)),
                    _ => None,
                };
                match self.value(arguments.first()?).kind() {
                    Kind::Display(_, affixes) => affixes.iter().try_fold(false, |any, affix| Some(any | test(affix)?)),
                    _ => test(self.value(arguments.first()?)),
                }
            }
            _ => None,
        }
    }

    fn compare(&self, operator: CmpOp, written: &Term, whole: &Term) -> Option<bool> {
        let (left, right) = (self.value(written), self.value(whole));
        match (operator, right.kind()) {
            (CmpOp::Is, Kind::None | Kind::Variable(..) | Kind::Attribute(..) | Kind::Call(..))
                if self.misses(left) =>
            {
                Some(true)
            }
            (CmpOp::Eq | CmpOp::Is, _) => (left.is_constant() && right.is_constant()).then(|| left == right),
            (CmpOp::In, Kind::Display(shape, items)) if left.is_constant() => {
                let is_fixed = (*shape == Shape::Tuple || right.is(whole)) && items.iter().all(Term::is_constant);
                if items.contains(left) { Some(true) } else { is_fixed.then_some(false) }
            }
            _ => None,
        }
        .or_else(|| (operator == CmpOp::In && self.lacks(whole, written)).then_some(false))
    }

    /// Whether the event is reached, as far as that depends on the object and the name.
    pub fn may_reach(&self, event: &Event) -> bool {
        self.reaches(event, |_, open| !self.mentions_name(open) && !self.object.is_some_and(|at| open.mentions(at)))
    }

    /// Whether each guard lets the event through. `is_harmless` judges those that the arguments leave open.
    pub fn reaches(&self, event: &Event, is_harmless: impl Fn(&Test, &Term) -> bool) -> bool {
        self.function.facts().tests(event).all(|test| match test {
            Test::Holds(term) => self.passes(term, &|open| is_harmless(test, open)),
            // A block whose handlers all raise is expected to succeed.
            Test::Required(term) => self.passes(term, &|open| {
                matches!(open.kind(), Kind::Not(inner) if matches!(inner.kind(), Kind::Raised(..)))
                    || is_harmless(test, open)
            }),
            Test::Catching(_) => true,
        })
    }

    /// Leaves out of `is_harmless` the parts of a condition that are decided.
    fn passes(&self, term: &Term, is_harmless: &impl Fn(&Term) -> bool) -> bool {
        self.truth(term).unwrap_or_else(|| match term.kind() {
            Kind::All(parts) => parts.iter().all(|part| self.passes(part, is_harmless)),
            Kind::Any(parts) => parts.iter().any(|part| self.passes(part, is_harmless)),
            _ => is_harmless(term),
        })
    }
}

impl<'a> Function<'a> {
    pub fn given(self, position: u8, argument: &Term) -> Given<'a> {
        let arguments = [0, 1, 2].map(|index| (index == position).then(|| argument.clone()));
        Given { name: Some(position), object: (position > 0).then_some(0), ..self.given_all(arguments) }
    }

    pub(super) fn given_all(self, arguments: [Option<Term>; 3]) -> Given<'a> {
        Given {
            function: self,
            arguments,
            object: Some(0),
            name: None,
            class: self.class(),
            is_name_unknown: false,
            is_object_empty: false,
            depth: 0,
            budget: Rc::new(Cell::new(BUDGET)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::project::{Installed, Module, Project};

    /// Asks about the last `return` of a function `f(self, name)` with this body.
    fn ask<R>(body: &str, question: impl Fn(Function<'_>, &Event) -> R) -> R {
        let code = format!("class A:\n  def __getattr__(self, name):\n    {}\n", body.replace('\n', "\n    "));
        let facts = crate::lower::lower(&code, ruff_python_parser::parse_module(&code).unwrap().suite());
        let module = Module { path: "/a.py".into(), facts, installed_in: None };
        let project = Project::link(vec![module], &Installed { folders: &[], read: &|_| None });
        let function = project.functions(0).find(|it| it.facts().name == "__getattr__").unwrap();
        question(function, function.facts().returns().last().unwrap().0)
    }

    #[test]
    fn a_guard_is_decided_by_the_given_name() {
        for (test, is_reached) in [
            ("name == 'a'", true),
            ("name != '_x'", true),
            ("name.startswith(('b', '_'))", false),
            ("name in ('a', 'b')", true),
            ("not name.endswith('x') and other()", true),
            ("other() or name == '_x'", false),
        ] {
            let name = Term::text("_x");
            let body = format!("if {test}: raise AttributeError\nreturn 1");
            let found = ask(&body, |function, event| function.given(1, &name).reaches(event, |_, _| false));
            assert_eq!(found, is_reached, "{test}");
        }
    }

    #[test]
    fn a_handler_catches_its_class_and_no_other() {
        let catches = |handler: &str| {
            ask(&format!("try: return self.d[name]\nexcept {handler}: pass"), |function, event| {
                function.catches(event, &["KeyError"])
            })
        };
        assert!(catches("KeyError") && catches("(OSError, KeyError)") && catches("Exception"));
        assert!(!catches("OSError") && !catches("KeyError: raise\nexcept Exception"));
    }
}
