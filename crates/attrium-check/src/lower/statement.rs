//! Statements, and the guards that their control flow puts on what follows.

use ruff_python_ast::{self as ast, CmpOp, Expr, Pattern, Stmt};
use ruff_text_size::Ranged;

use super::Lowering;
use super::variables::Changes;
use crate::facts::{Access, Act, Action, Route, Test};
use crate::term::{Kind, Name, Shape, Term};

/// How a block ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    FallsThrough,
    /// By `return`, `break` or `continue`.
    Leaves,
    Raises,
}

pub struct Branch {
    pub end: End,
    changes: Changes,
    /// What has to hold to get to its end.
    pub conditions: Vec<Term>,
    /// Whether it can leave early, and whether it can raise early.
    pub exits: (bool, bool),
}

pub fn name_of(term: &Term) -> Option<&str> {
    match term.kind() {
        Kind::Free(name) | Kind::Variable(name, _) => Some(name),
        _ => Some(term.as_attribute()?.1),
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn block(&mut self, statements: &'a [Stmt]) -> End {
        statements
            .iter()
            .map(|statement| self.statement(statement))
            .find(|end| *end != End::FallsThrough)
            .unwrap_or(End::FallsThrough)
    }

    fn statement(&mut self, statement: &'a Stmt) -> End {
        match statement {
            Stmt::FunctionDef(def) => self.define_function(def),
            Stmt::ClassDef(def) => self.define_class(def),
            Stmt::Return(it) => {
                let value = it.value.as_ref().map_or_else(|| Kind::None.into(), |value| self.expression(value));
                self.emit(it.range, Act::Return(value));
                return End::Leaves;
            }
            Stmt::Raise(it) => return self.raise(it.range, it.exc.as_deref()),
            // The parser is shown a `pass` for the `raise;` that it would refuse.
            Stmt::Pass(it) if self.source[it.range].starts_with('r') => return self.raise(it.range, None),
            Stmt::Break(_) | Stmt::Continue(_) => return End::Leaves,
            Stmt::Assign(it) => {
                let value = self.expression(&it.value);
                it.targets.iter().for_each(|target| self.assign(target, value.clone()));
            }
            Stmt::AnnAssign(it) => self.annotated(it),
            Stmt::AugAssign(it) => {
                let (old, operand) = (self.expression(&it.target), self.expression(&it.value));
                self.assign(&it.target, Self::combined(old, it.op, operand));
            }
            Stmt::Delete(it) => it.targets.iter().for_each(|target| self.write(target, None)),
            Stmt::If(it) => return self.conditional(it),
            Stmt::Match(it) => return self.matching(it),
            Stmt::Try(it) => return self.attempt(it),
            Stmt::With(it) => return self.with(it),
            Stmt::For(it) => {
                let item = self.iterate(&it.iter, it.is_async);
                self.assign(&it.target, item.clone());
                self.repeat(item, &it.body, &it.orelse);
            }
            Stmt::While(it) => {
                let test = self.condition(&it.test);
                self.repeat(test, &it.body, &it.orelse);
            }
            Stmt::Assert(it) => {
                let test = self.condition(&it.test);
                if self.scope().is_detailed {
                    self.push_guard(Test::Required(test));
                }
            }
            Stmt::Import(it) => {
                for alias in &it.names {
                    let first = alias.name.split('.').next().unwrap_or_default();
                    let (name, path) =
                        alias.asname.as_ref().map_or((first, first), |name| (name.as_str(), alias.name.as_str()));
                    let module = self.import(0, path);
                    self.bind(name, alias.range, module);
                }
            }
            Stmt::ImportFrom(it) => {
                let module = self.import(it.level, it.module.as_ref().map_or("", |path| path.as_str()));
                for alias in &it.names {
                    match alias.name.as_str() {
                        "*" => self.facts.star_imports.push(module.clone()),
                        name => self.bind(
                            alias.asname.as_ref().unwrap_or(&alias.name),
                            alias.range,
                            module.clone().attribute(name),
                        ),
                    }
                }
            }
            Stmt::Expr(it) => drop(self.expression(&it.value)),
            Stmt::TypeAlias(it) => self.assign(&it.name, Term::opaque()),
            Stmt::Global(_) | Stmt::Nonlocal(_) | Stmt::Pass(_) | Stmt::IpyEscapeCommand(_) => {}
        }
        End::FallsThrough
    }

    fn raise(&mut self, at: ruff_text_size::TextRange, error: Option<&'a Expr>) -> End {
        let error = error.map_or_else(|| Kind::Caught.into(), |error| self.expression(error));
        self.emit(at, Act::Raise(error));
        // A module that refuses to load here may load elsewhere.
        if self.scopes.len() == 1 && self.scope().guard.is_none() { End::FallsThrough } else { End::Raises }
    }

    fn import(&mut self, dots: u32, path: &str) -> Term {
        self.facts.imports.insert((dots, Name::new(path)));
        Kind::Import(dots, Name::new(path)).into()
    }

    fn annotated(&mut self, it: &'a ast::StmtAnnAssign) {
        if let (Some(class), Expr::Name(name)) = (self.scope().class, &*it.target) {
            let name = self.mangle(&name.id);
            self.note_assigned(&name);
            let written = &self.source[it.annotation.range()];
            if !["ClassVar", "InitVar", "KW_ONLY"].iter().any(|marker| written.contains(marker)) {
                self.facts.classes[class as usize].annotated.push(name);
            }
        }
        if let Some(value) = &it.value {
            let value = self.expression(value);
            self.assign(&it.target, value);
        }
    }

    pub(super) fn assign(&mut self, target: &'a Expr, value: Term) {
        self.write(target, Some(value));
    }

    /// `None` deletes.
    fn write(&mut self, target: &'a Expr, value: Option<Term>) {
        let action = if value.is_some() { Action::Set } else { Action::Delete };
        let (route, on, key) = match (target, &value) {
            (Expr::Name(name), Some(value)) => return self.bind(&name.id, name.range, value.clone()),
            (Expr::Name(name), None) => {
                let name = self.mangle(&name.id);
                return self.scope().variables.set(name, None);
            }
            (Expr::Tuple(ast::ExprTuple { elts, .. }) | Expr::List(ast::ExprList { elts, .. }), _) => {
                for (index, part) in elts.iter().enumerate() {
                    let piece = value.as_ref().map(|whole| match whole.kind() {
                        Kind::Display(Shape::Tuple | Shape::List, items) if items.len() == elts.len() => {
                            items[index].clone()
                        }
                        _ => Term::derived([whole.clone()]),
                    });
                    self.write(part, piece);
                }
                return;
            }
            (Expr::Starred(it), _) => return self.write(&it.value, value.map(|value| Term::derived([value]))),
            (Expr::Attribute(it), _) => (Route::Dot, self.expression(&it.value), self.key(&it.attr)),
            (Expr::Subscript(it), _) => {
                let on = self.expression(&it.value);
                self.needs(it.range, &on, if value.is_some() { "__setitem__" } else { "__delitem__" });
                (Route::Item, on, self.expression(&it.slice))
            }
            _ => return,
        };
        self.access(target.range(), Access { value, ..Access::new(action, route, on, key) });
    }

    /// Runs one of several alternatives and takes back what it did to the variables.
    pub(super) fn branch(&mut self, test: Test, body: impl FnOnce(&mut Self) -> End) -> Branch {
        let (outer, mark) = (self.scope().guard, self.scope().variables.mark());
        self.push_guard(test);
        let own = self.scope().guard;
        let end = body(self);
        let (mut at, mut conditions) = (self.scope().guard, Vec::new());
        let mut exits = (end == End::Leaves, end == End::Raises);
        while let Some(index) = at.filter(|_| at >= own) {
            let guard = &self.function().guards[index as usize];
            match &guard.test {
                Test::Holds(term) | Test::Required(term) => conditions.push(term.clone()),
                Test::Catching(_) => {}
            }
            exits.0 |= at != own && matches!(guard.test, Test::Holds(_));
            exits.1 |= at != own;
            at = guard.outer;
        }
        self.scope().guard = outer;
        Branch { end, changes: self.scope().variables.rewind(mark), conditions, exits }
    }

    /// Goes on after alternatives of which exactly one has run.
    pub(super) fn join(&mut self, branches: Vec<Branch>) -> End {
        let may_leave = branches.iter().any(|branch| branch.exits.0);
        let may_raise = branches.iter().any(|branch| branch.exits.1);
        let survivors = branches.into_iter().filter(|branch| branch.end == End::FallsThrough);
        let (changes, ways): (Vec<_>, Vec<_>) =
            survivors.map(|it| (it.changes, Kind::All(it.conditions.into()).into())).unzip();
        if changes.is_empty() {
            return if may_leave { End::Leaves } else { End::Raises };
        }
        self.scope().variables.merge(&changes);
        if (may_leave || may_raise) && !self.scope().is_body {
            let reached = Kind::Any(ways.into()).into();
            self.push_guard(if may_leave { Test::Holds(reached) } else { Test::Required(reached) });
        }
        End::FallsThrough
    }

    /// `earlier` is the tests that have failed so far.
    fn case(&mut self, earlier: &mut Vec<Term>, test: Option<Term>, body: &'a [Stmt]) -> Branch {
        const RECALLED: usize = 40;
        if earlier.len() > RECALLED {
            *earlier = vec![Term::derived(std::mem::take(earlier))];
        }
        let reached = Kind::All(earlier.iter().cloned().chain(test.clone()).collect()).into();
        earlier.extend(test.map(Term::negated));
        self.branch(Test::Holds(reached), |this| this.block(body))
    }

    fn conditional(&mut self, it: &'a ast::StmtIf) -> End {
        let clauses = it.elif_else_clauses.iter().map(|clause| (clause.test.as_ref(), &clause.body[..]));
        let has_else = it.elif_else_clauses.last().is_some_and(|clause| clause.test.is_none());
        let all =
            [(Some(&*it.test), &it.body[..])].into_iter().chain(clauses).chain((!has_else).then_some((None, &[][..])));
        let (mut earlier, mut branches) = (Vec::new(), Vec::new());
        for (test, body) in all {
            let before = Test::Holds(Kind::All(earlier.clone().into()).into());
            let test = test.map(|test| {
                if earlier.is_empty() {
                    self.condition(test)
                } else {
                    self.guarded(before, |this| this.condition(test))
                }
            });
            // Only type checkers go there.
            if test.as_ref().and_then(name_of) != Some("TYPE_CHECKING") {
                branches.push(self.case(&mut earlier, test, body));
            }
        }
        self.join(branches)
    }

    fn pattern_test(&mut self, subject: &Term, pattern: &'a Pattern) -> Term {
        match pattern {
            Pattern::MatchValue(it) => Kind::Compare(CmpOp::Eq, subject.clone(), self.expression(&it.value)).into(),
            Pattern::MatchSingleton(it) if it.value == ast::Singleton::None => {
                Kind::Compare(CmpOp::Is, subject.clone(), Kind::None.into()).into()
            }
            Pattern::MatchOr(it) => {
                Kind::Any(it.patterns.iter().map(|option| self.pattern_test(subject, option)).collect()).into()
            }
            Pattern::MatchAs(it) => {
                it.name.iter().for_each(|name| self.bind(name, name.range, subject.clone()));
                it.pattern.as_ref().map_or_else(|| Kind::Bool(true).into(), |inner| self.pattern_test(subject, inner))
            }
            _ => Term::derived([subject.clone()]),
        }
    }

    fn matching(&mut self, it: &'a ast::StmtMatch) -> End {
        let subject = self.expression(&it.subject);
        let (mut earlier, mut branches) = (Vec::new(), Vec::new());
        for case in &it.cases {
            let mut test = self.pattern_test(&subject, &case.pattern);
            if let Some(guard) = &case.guard {
                let extra = self.guarded(Test::Holds(test.clone()), |this| this.condition(guard));
                test = Kind::All(Box::new([test, extra])).into();
            }
            branches.push(self.case(&mut earlier, Some(test), &case.body));
        }
        if !it.cases.last().is_some_and(|case| case.guard.is_none() && case.pattern.is_irrefutable()) {
            branches.push(self.case(&mut earlier, None, &[]));
        }
        self.join(branches)
    }

    /// A loop, taken as running once or not at all.
    fn repeat(&mut self, test: Term, body: &'a [Stmt], otherwise: &'a [Stmt]) {
        let undecided = Term::derived([test]);
        let mut branches =
            [body, otherwise].map(|block| self.branch(Test::Holds(undecided.clone()), |this| this.block(block)));
        let changes = branches.each_mut().map(|branch| std::mem::take(&mut branch.changes));
        self.scope().variables.merge(&changes);
        if branches.iter().any(|branch| branch.exits.0) && !self.scope().is_body {
            self.push_guard(Test::Holds(Term::derived(branches.into_iter().flat_map(|branch| branch.conditions))));
        }
    }
}
