//! Whether a function that calls itself ever stops.

use crate::facts::{Act, Action, Event, Test};
use crate::project::Function;
use crate::term::{Kind, Term};

impl<'a> Function<'a> {
    /// Whether an event that calls the function again, with `next` for its second and third parameters, is then reached again.
    pub fn repeats(self, event: &'a Event, next: [Option<&'a Term>; 2]) -> bool {
        let facts = self.facts();
        let is_unchanged = |index: u8| next[usize::from(index - 1)].is_none_or(|it| it.is_parameter(index));
        let shares_guard = |other: &Event| {
            facts.tests(other).next().is_none_or(|its| facts.tests(event).any(|test| std::ptr::eq(its, test)))
        };
        // A write that has ended the function is on another path.
        let may_have_changed_state = facts.before(event).any(|other| {
            let is_write = match &other.act {
                Act::Access(access) => access.action != Action::Get,
                Act::Call(call) => matches!(call.kind(), Kind::Call(callee, _) if !callee.mentions(1) && callee.as_attribute().is_some()),
                _ => false,
            };
            is_write && (shares_guard(other) || !self.excludes(other, event))
        });
        let constant = |term: Option<&'a Term>| term.map(Term::peeled).filter(|it| it.is_constant()).cloned();
        let given = self.given_all([None, constant(next[0]), constant(next[1])]);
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
        let denies = |test: &Test, wanted: &Term| match test {
            Test::Holds(term) | Test::Required(term) => {
                term.contains(&|it| matches!(it.kind(), Kind::Not(inner) if inner.is(wanted)))
            }
            Test::Catching(_) => false,
        };
        self.facts().tests(first).any(|test| match test {
            Test::Holds(term) if let Kind::All(parts) = term.kind() => {
                parts.last().is_some_and(|own| self.facts().tests(second).any(|other| denies(other, own)))
            }
            _ => false,
        })
    }
}
