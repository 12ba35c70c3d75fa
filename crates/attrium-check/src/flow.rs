//! Whether an event is reached, given something about the arguments.

use ruff_python_ast::CmpOp;

use crate::facts::{Act, Action, Event, Test};
use crate::project::{Function, Value};
use crate::term::{Kind, Shape, Term};

/// The arguments that a function is imagined to get, by position.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub function: Function<'a>,
    pub arguments: [Option<&'a Term>; 3],
}

impl<'a> Given<'a> {
    fn value<'b>(&self, term: &'b Term) -> &'b Term
    where
        'a: 'b,
    {
        match term.kind() {
            Kind::Parameter(index) => self.arguments.get(usize::from(*index)).copied().flatten().unwrap_or(term),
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

    fn compare(&self, operator: CmpOp, left: &Term, whole: &Term) -> Option<bool> {
        let (left, right) = (self.value(left), self.value(whole));
        match (operator, right.kind()) {
            (CmpOp::Eq | CmpOp::Is, _) => (left.is_constant() && right.is_constant()).then(|| left == right),
            (CmpOp::In, Kind::Display(shape, items)) if left.is_constant() => {
                let is_fixed = (*shape == Shape::Tuple || right.is(whole)) && items.iter().all(Term::is_constant);
                if items.contains(left) { Some(true) } else { is_fixed.then_some(false) }
            }
            _ => None,
        }
    }

    /// Whether each guard lets the event through. `is_harmless` judges those that the arguments leave open.
    pub fn reaches(&self, event: &Event, is_harmless: impl Fn(&Test, &Term) -> bool) -> bool {
        self.function.facts().tests(event).all(|test| match test {
            Test::Holds(term) | Test::Required(term) | Test::Handling(_, term) => {
                self.passes(term, &|open| is_harmless(test, open))
            }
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
    pub fn given(self, position: usize, argument: &'a Term) -> Given<'a> {
        let mut arguments = [None; 3];
        arguments[position] = Some(argument);
        Given { function: self, arguments }
    }

    /// Whether an event that calls the function again, with `next` for its second and third parameters, is then reached again.
    pub fn repeats(self, event: &'a Event, next: [Option<&'a Term>; 2]) -> bool {
        let facts = self.facts();
        let is_unchanged = |index: u8| next[usize::from(index - 1)].is_none_or(|it| it.is_parameter(index));
        let mut earlier = facts.events.iter().take_while(|other| !std::ptr::eq(*other, event));
        // A write that has ended the function is on another path.
        let may_have_changed_state = earlier.any(|other| {
            let is_write = match &other.act {
                Act::Access(access) => access.action != Action::Get,
                Act::Call(call) => matches!(call.kind(), Kind::Call(callee, _) if !callee.mentions(1) && callee.as_attribute().is_some()),
                _ => false,
            };
            is_write && (other.guard.is_none() || facts.tests(event).any(|test| facts.tests(other).next().is_some_and(|its| std::ptr::eq(its, test))) || !self.excludes(other, event))
        });
        let constant = |term: Option<&'a Term>| term.filter(|it| it.peeled().is_constant()).map(Term::peeled);
        let given = Given { function: self, arguments: [None, constant(next[0]), constant(next[1])] };
        !facts.is_generator
            && given.reaches(event, |test, open| {
                let reads_state = open.contains(&|it| matches!(it.kind(), Kind::Attribute(..) | Kind::Variable(..)));
                // A failed demand on a value ends the recursion only with another error.
                let is_validation = matches!(test, Test::Required(_)) && facts.name.contains("set");
                is_validation
                    || ((1..3).all(|index| !open.mentions(index) || is_unchanged(index))
                        && !(reads_state && may_have_changed_state))
            })
    }

    /// Whether the two events lie in opposite branches of one test.
    fn excludes(self, first: &Event, second: &Event) -> bool {
        let denies = |test: &Test, wanted: &Term| matches!(test, Test::Holds(term) | Test::Required(term) if term.contains(&|it| matches!(it.kind(), Kind::Not(inner) if inner.is(wanted))));
        self.facts().tests(first).any(|test| match test {
            Test::Holds(term) if let Kind::All(parts) = term.kind() => {
                parts.last().is_some_and(|own| self.facts().tests(second).any(|other| denies(other, own)))
            }
            _ => false,
        })
    }

    /// Whether the event is in a `try` that catches, or may catch, one of the built-in classes named.
    pub fn catches(self, event: &Event, errors: &[&str]) -> bool {
        fn any<'t>(term: &'t Term, test: &impl Fn(&'t Term) -> bool) -> bool {
            if let Kind::Display(_, items) = term.peeled().kind() {
                items.iter().any(|item| any(item, test))
            } else {
                test(term)
            }
        }
        let is_match = |class: &Term| match self.resolve(class) {
            Value::External(name) => errors.iter().chain(&["Exception", "BaseException"]).any(|it| *it == name),
            Value::Unknown => true,
            _ => false,
        };
        self.facts().tests(event).any(|test| matches!(test, Test::Catching(classes) if any(classes, &is_match)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::project::{Module, Project};

    /// Asks about the last `return` of a function `f(self, name)` with this body.
    fn ask<R>(body: &str, question: impl Fn(Function<'_>, &Event) -> R) -> R {
        let code = format!("class A:\n  def __getattr__(self, name):\n    {}\n", body.replace('\n', "\n    "));
        let facts = crate::lower::lower(&code, ruff_python_parser::parse_module(&code).unwrap().suite());
        let project = Project::link(vec![Module { path: "/a.py".into(), facts }]);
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
            ask(&format!("try: return self.d[name]\nexcept {handler}: raise AttributeError"), |function, event| {
                function.catches(event, &["KeyError"])
            })
        };
        assert!(catches("KeyError") && catches("(OSError, KeyError)") && catches("Exception"));
        assert!(!catches("OSError"));
    }
}
