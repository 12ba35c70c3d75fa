//! `try` and `with`: what is caught, and when the code after them is reached.

use ruff_python_ast::{self as ast, ExceptHandler, Stmt};
use ruff_text_size::Ranged;

use super::Lowering;
use super::statement::{End, name_of};
use crate::facts::{Act, Handler, Route, Test};
use crate::term::{Kind, Name, Shape, Term};

fn everything() -> Term {
    Kind::Free(Name::new("BaseException")).into()
}

impl<'a> Lowering<'a> {
    /// What the events from `first` on used.
    fn used_since(&mut self, first: usize) -> Term {
        let used = self.function().events[first..].iter().take(20).map(|event| match &event.act {
            Act::Access(it) => match it.route {
                Route::Dot | Route::Base => Kind::Attribute(it.on.clone(), it.key.clone()).into(),
                Route::Dict => Kind::Item(it.on.clone().attribute("__dict__"), it.key.clone()).into(),
                Route::Item => Kind::Item(it.on.clone(), it.key.clone()).into(),
            },
            Act::Call(term) | Act::Needs(term, _) | Act::Return(term) | Act::Raise(term) => term.clone(),
        });
        Term::derived(used)
    }

    pub(super) fn attempt(&mut self, it: &'a ast::StmtTry) -> End {
        let outer = self.scope().guard;
        if matches!(it.finalbody.last(), Some(Stmt::Return(_))) {
            self.push_guard(Test::suppressing(everything()));
        }
        let end = if it.handlers.is_empty() { self.block(&it.body) } else { self.with_handlers(it) };
        if it.finalbody.is_empty() {
            return end;
        }
        // It runs however the rest has ended.
        let after = std::mem::replace(&mut self.scope().guard, outer);
        let last = self.block(&it.finalbody);
        self.scope().guard = after;
        if last == End::FallsThrough { end } else { last }
    }

    fn with_handlers(&mut self, it: &'a ast::StmtTry) -> End {
        let clauses = it.handlers.iter().map(|ExceptHandler::ExceptHandler(clause)| clause);
        let caught: Vec<Term> = clauses
            .clone()
            .map(|it| it.type_.as_ref().map_or_else(everything, |class| self.expression(class)))
            .collect();
        let (first, mut own_guard, mut used) = (self.function().events.len(), None, Term::opaque());
        let any_of = |used: &Term| {
            Term::from(Kind::Raised(Kind::Display(Shape::Tuple, caught.clone().into()).into(), used.clone()))
        };
        let mut branches = vec![self.branch(Test::Holds(Kind::Bool(true).into()), |this| {
            let end = this.guarded(Test::Catching(Box::new([])), |this| {
                own_guard = this.scope().guard;
                this.block(&it.body)
            });
            used = this.used_since(first);
            if end != End::FallsThrough || it.orelse.is_empty() {
                return end;
            }
            this.guarded(Test::Holds(any_of(&used).negated()), |this| this.block(&it.orelse))
        })];
        let mut handlers = Vec::new();
        for (clause, classes) in clauses.zip(&caught) {
            let start = self.function().events.len();
            let branch = self.branch(Test::Holds(Kind::Raised(classes.clone(), used.clone()).into()), |this| {
                clause.name.iter().for_each(|name| this.bind(name, name.range, Kind::Caught.into()));
                this.block(&clause.body)
            });
            let mut raised = self.function().events[start..].iter().rev().filter_map(|event| match &event.act {
                Act::Raise(error) => Some((error.clone(), event.at)),
                _ => None,
            });
            let raises = raised.next().filter(|_| branch.end == End::Raises && !branch.exits.0);
            handlers.push(Handler { classes: classes.clone(), raises });
            branches.push(branch);
        }
        if let Some(Test::Catching(slot)) = own_guard.map(|at| &mut self.function().guards[at as usize].test) {
            *slot = handlers.into();
        }
        if branches.iter().any(|branch| branch.end != End::FallsThrough) {
            // Whether the body raised decides if what follows is reached.
            branches[0].conditions.push(any_of(&used).negated());
        }
        self.join(branches)
    }

    pub(super) fn with(&mut self, it: &'a ast::StmtWith) -> End {
        let mut expected: Option<Term> = None;
        for item in &it.items {
            let manager = self.expression(&item.context_expr);
            self.needs(item.context_expr.range(), &manager, if it.is_async { "__aenter__" } else { "__enter__" });
            if let Kind::Call(callee, arguments) = manager.kind()
                && name_of(callee).is_some_and(|name| name == "suppress" || name.to_lowercase().contains("raises"))
            {
                expected = Some(Kind::Display(Shape::Tuple, arguments.clone()).into());
            }
            item.optional_vars.iter().for_each(|target| self.assign(target, Term::derived([manager.clone()])));
        }
        let Some(expected) = expected else { return self.block(&it.body) };
        let first = self.function().events.len();
        if self.guarded(Test::suppressing(expected.clone()), |this| this.block(&it.body)) == End::Leaves {
            let used = self.used_since(first);
            self.push_guard(Test::Holds(Kind::Raised(expected, used).into()));
        }
        End::FallsThrough
    }
}
