//! Expressions, in the order in which Python evaluates them.

use ruff_python_ast::{self as ast, BoolOp, CmpOp, Comprehension, Expr, InterpolatedStringElement, Operator, UnaryOp};
use ruff_text_size::{Ranged, TextRange};

use super::{Leaf, Lowering};
use crate::facts::{Access, Act, Action, Route, Test};
use crate::term::{Kind, Name, Shape, Term};

impl<'a> Lowering<'a> {
    pub(super) fn expression(&mut self, expression: &'a Expr) -> Term {
        match expression {
            Expr::Name(name) => self.look_up(&name.id),
            Expr::Attribute(it) => {
                let on = self.expression(&it.value);
                self.mention(&it.attr);
                let key = self.key(&it.attr);
                self.access(it.range, Access::new(Action::Get, Route::Dot, on, key))
            }
            Expr::Subscript(it) => {
                let (on, key) = (self.expression(&it.value), self.expression(&it.slice));
                self.needs(it.range, &on, "__getitem__");
                self.access(it.range, Access::new(Action::Get, Route::Item, on, key))
            }
            Expr::Call(call) => self.call(call),
            Expr::StringLiteral(it) if it.value.len() < 100 => {
                self.mention(it.value.to_str());
                self.leaf(Leaf::Text, it.value.to_str())
            }
            Expr::StringLiteral(_) | Expr::BytesLiteral(_) | Expr::NumberLiteral(_) | Expr::EllipsisLiteral(_) => {
                let written = &self.source[expression.range()];
                self.leaf(Leaf::Literal, &written[..written.floor_char_boundary(15)])
            }
            Expr::BooleanLiteral(it) => Kind::Bool(it.value).into(),
            Expr::NoneLiteral(_) => Kind::None.into(),
            Expr::FString(it) => self.interpolated(it),
            Expr::BoolOp(it) => self.short_circuit(it),
            Expr::Compare(it) => self.comparison(it),
            Expr::If(it) => {
                let test = self.condition(&it.test);
                let first = self.guarded(Test::Holds(test.clone()), |this| this.expression(&it.body));
                let second = self.guarded(Test::Holds(test.negated()), |this| this.expression(&it.orelse));
                Kind::Either(Box::new([first, second])).into()
            }
            Expr::UnaryOp(it) if it.op == UnaryOp::Not => self.condition(&it.operand).negated(),
            Expr::UnaryOp(it) => {
                let operand = self.expression(&it.operand);
                if it.op == UnaryOp::USub {
                    self.needs(it.range, &operand, "__neg__");
                }
                Term::derived([operand])
            }
            Expr::BinOp(it) => self.binary(it),
            Expr::Named(it) => {
                let value = self.expression(&it.value);
                self.assign(&it.target, value.clone());
                value
            }
            Expr::Lambda(it) => self.lambda(it),
            Expr::Tuple(it) => self.display(Shape::Tuple, &it.elts),
            Expr::List(it) => self.display(Shape::List, &it.elts),
            Expr::Set(it) => {
                let made = self.display(Shape::Set, &it.elts);
                if let Kind::Display(_, items) = made.kind() {
                    items
                        .iter()
                        .filter(|item| super::is_object(item))
                        .for_each(|item| self.needs(it.range, item, "__hash__"));
                }
                made
            }
            Expr::Dict(it) => {
                let keys = it.items.iter().map(|item| {
                    let key = item.key.as_ref().map(|key| self.expression(key));
                    key.iter()
                        .filter(|key| super::is_object(key))
                        .for_each(|key| self.needs(it.range, key, "__hash__"));
                    let value = self.expression(&item.value);
                    key.unwrap_or_else(|| Term::derived([value]))
                });
                Kind::Display(Shape::Dict, keys.collect()).into()
            }
            Expr::ListComp(it) => self.comprehension(Shape::List, &it.generators, [Some(&it.elt), None]),
            Expr::SetComp(it) => self.comprehension(Shape::Set, &it.generators, [Some(&it.elt), None]),
            Expr::DictComp(it) => self.comprehension(Shape::Dict, &it.generators, [it.key.as_deref(), Some(&it.value)]),
            Expr::Generator(it) => {
                Term::derived([self.comprehension(Shape::List, &it.generators, [Some(&it.elt), None])])
            }
            Expr::Starred(it) => self.iterate(&it.value, false),
            Expr::Await(it) => self.derive([Some(&*it.value)]),
            Expr::Yield(ast::ExprYield { value, .. }) => {
                self.function().is_generator = true;
                self.derive([value.as_deref()])
            }
            Expr::YieldFrom(it) => {
                self.function().is_generator = true;
                self.iterate(&it.value, false)
            }
            Expr::Slice(it) => self.derive([it.lower.as_deref(), it.upper.as_deref(), it.step.as_deref()]),
            Expr::TString(_) | Expr::IpyEscapeCommand(_) => Term::opaque(),
        }
    }

    /// An expression whose truth is asked for.
    pub(super) fn condition(&mut self, test: &'a Expr) -> Term {
        let test = self.expression(test);
        self.function().tests_truth_of_first |= test.is_parameter(0);
        test
    }

    fn binary(&mut self, it: &'a ast::ExprBinOp) -> Term {
        let (left, right) = (self.expression(&it.left), self.expression(&it.right));
        // Another operand might know what to do with the first.
        if right.is_constant() || matches!(right.kind(), Kind::Display(..)) {
            self.needs(it.range, &left, it.op.dunder());
        }
        if let (Operator::Mod, Some(template), true) = (it.op, left.as_text(), self.scope().is_followed) {
            let values = if let Kind::Display(Shape::Tuple, items) = right.kind() {
                items
            } else {
                std::slice::from_ref(&right)
            };
            self.percent(it.range, template, values);
        }
        Self::combined(left, it.op, right)
    }

    pub(super) fn needs(&mut self, at: TextRange, on: &Term, method: &'static str) {
        // A wrapper may have been stored or passed there. Such calls and subscripts are too many to keep.
        let may_be_wrapper = || match on.kind() {
            Kind::Attribute(holder, _) => matches!(holder.kind(), Kind::Parameter(0) | Kind::Import(..)),
            other => matches!(other, Kind::Parameter(_)),
        };
        if on.is_parameter(0)
            || matches!(on.peeled().kind(), Kind::Call(..))
            || (method != "__call__" && may_be_wrapper())
        {
            self.emit(at, Act::Needs(on.clone(), method));
        }
    }

    /// One item of the iterable.
    pub(super) fn iterate(&mut self, iterable: &'a Expr, is_async: bool) -> Term {
        let on = self.expression(iterable);
        self.needs(iterable.range(), &on, if is_async { "__aiter__" } else { "__iter__" });
        match on.peeled().kind() {
            Kind::Display(Shape::Tuple | Shape::List, items)
                if items.len() > 1 && items.iter().all(|it| it.as_text().is_some()) =>
            {
                Kind::Either(items.clone()).into()
            }
            _ => Term::derived([on]),
        }
    }

    pub(super) fn combined(left: Term, operator: Operator, right: Term) -> Term {
        match (left.kind(), operator, right.kind()) {
            (Kind::Display(shape, first), Operator::Add, Kind::Display(_, second)) if first.len() < 1_000 => {
                Kind::Display(*shape, [&**first, second].concat().into()).into()
            }
            _ => Term::derived([left, right]),
        }
    }

    fn derive(&mut self, parts: impl IntoIterator<Item = Option<&'a Expr>>) -> Term {
        Term::derived(parts.into_iter().flatten().map(|part| self.expression(part)))
    }

    fn display(&mut self, shape: Shape, items: &'a [Expr]) -> Term {
        Kind::Display(shape, items.iter().map(|item| self.expression(item)).collect()).into()
    }

    fn interpolated(&mut self, it: &'a ast::ExprFString) -> Term {
        let parts = it.value.elements().map(|element| match element {
            InterpolatedStringElement::Literal(text) => Term::text(Name::new(&*text.value)),
            InterpolatedStringElement::Interpolation(field) => {
                let value = self.expression(&field.expression);
                self.shows(field.range, &value, field.conversion.is_repr() || field.debug_text.is_some());
                value
            }
        });
        Term::derived(parts)
    }

    fn short_circuit(&mut self, it: &'a ast::ExprBoolOp) -> Term {
        let outer = self.scope().guard;
        let mut values = Vec::new();
        for operand in &it.values {
            if let Some(previous) = values.last().cloned() {
                self.push_guard(Test::Holds(if it.op == BoolOp::And { previous } else { Term::negated(previous) }));
            }
            values.push(self.condition(operand));
        }
        self.scope().guard = outer;
        if it.op == BoolOp::And { Kind::All(values.into()) } else { Kind::Any(values.into()) }.into()
    }

    fn comparison(&mut self, it: &'a ast::ExprCompare) -> Term {
        let mut left = self.expression(&it.left);
        let mut links = Vec::new();
        for (operator, right) in it.ops.iter().zip(&it.comparators) {
            let right = self.expression(right);
            if matches!(operator, CmpOp::In | CmpOp::NotIn) {
                self.needs(it.range, &right, "__contains__");
            }
            links.push(Kind::Compare(*operator, std::mem::replace(&mut left, right.clone()), right).into());
        }
        if links.len() == 1 { links.swap_remove(0) } else { Kind::All(links.into()).into() }
    }

    fn comprehension(&mut self, shape: Shape, loops: &'a [Comprehension], results: [Option<&'a Expr>; 2]) -> Term {
        let (outer, mark) = (self.scope().guard, self.scope().variables.mark());
        // Its variables are its own, also in a class body.
        let is_body = std::mem::replace(&mut self.scope().is_body, false);
        let mut parts = Vec::new();
        for clause in loops {
            let item = self.iterate(&clause.iter, clause.is_async);
            self.assign(&clause.target, item.clone());
            self.push_guard(Test::Holds(item.clone()));
            parts.push(item);
            for test in &clause.ifs {
                let test = self.condition(test);
                self.push_guard(Test::Holds(test));
            }
        }
        parts.push(self.derive(results));
        let scope = self.scope();
        (scope.guard, scope.is_body) = (outer, is_body);
        scope.variables.rewind(mark);
        Kind::Display(shape, Box::new([Term::derived(parts)])).into()
    }
}
