//! Calls, many of which are an attribute access in another spelling.

use ruff_python_ast::ExprCall;
use ruff_text_size::{Ranged, TextRange};

use super::Lowering;
use crate::facts::{Access, Act, Action, Route};
use crate::term::{Kind, Shape, Term};

/// The special method that a built-in needs of its first argument.
fn needed_by(function: &str) -> Option<&'static str> {
    Some(match function {
        "len" => "__len__",
        "iter" | "list" | "tuple" | "set" | "frozenset" | "sorted" | "sum" | "enumerate" | "any" | "all" | "zip" => {
            "__iter__"
        }
        "reversed" => "__reversed__",
        "next" => "__next__",
        "hash" => "__hash__",
        "abs" => "__abs__",
        "round" => "__round__",
        _ => return None,
    })
}

fn action_of(hook: &str) -> Option<Action> {
    match hook.trim_matches('_') {
        "getattr" | "hasattr" | "getattribute" => Some(Action::Get),
        "setattr" => Some(Action::Set),
        "delattr" => Some(Action::Delete),
        _ => None,
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn call(&mut self, call: &'a ExprCall) -> Term {
        let at = call.range();
        let callee = self.expression(&call.func);
        let mut arguments: Vec<_> = call.arguments.args.iter().map(|argument| self.expression(argument)).collect();
        for keyword in &call.arguments.keywords {
            let value = self.expression(&keyword.value);
            arguments.push(
                Kind::Keyword(keyword.arg.as_ref().map(|name| name.id.clone()).unwrap_or_default(), value).into(),
            );
        }
        if let Some(name) = match &*call.func {
            _ if !self.scope().is_followed => None,
            ruff_python_ast::Expr::Name(it) => Some(&it.id),
            ruff_python_ast::Expr::Attribute(it) => Some(&it.attr.id),
            _ => None,
        } {
            self.helpers.insert(name.clone());
        }
        let known = match (callee.kind(), callee.as_attribute()) {
            (Kind::Free(function), _) => self.builtin(at, function, &arguments),
            (_, Some((on, function))) if matches!(on.kind(), Kind::Import(0, module) if module == "builtins") => {
                self.builtin(at, function, &arguments)
            }
            (_, Some((on, method))) => self.method(at, on, method, &arguments),
            _ => None,
        };
        known.unwrap_or_else(|| {
            self.needs(at, &callee, "__call__");
            let call: Term = Kind::Call(callee, arguments.into()).into();
            self.emit(at, Act::Call(call.clone()));
            call
        })
    }

    fn spelled_out(
        &mut self,
        at: TextRange,
        action: Action,
        route: Route,
        on: &Term,
        key: &Term,
        extra: Option<&Term>,
    ) -> Term {
        let access = Access::new(action, route, on.clone(), key.clone());
        self.access(
            at,
            match action {
                Action::Set => Access { value: Some(extra.cloned().unwrap_or_else(Term::opaque)), ..access },
                _ => Access { is_lenient: extra.is_some(), ..access },
            },
        )
    }

    fn builtin(&mut self, at: TextRange, function: &str, arguments: &[Term]) -> Option<Term> {
        Some(match (function, arguments) {
            ("hasattr", [on, key]) => {
                Term::derived([self.spelled_out(at, Action::Get, Route::Dot, on, key, Some(key))])
            }
            ("getattr" | "setattr" | "delattr", [on, key, rest @ ..]) => {
                self.spelled_out(at, action_of(function)?, Route::Dot, on, key, rest.first())
            }
            ("vars", [on]) => self.spelled_out(at, Action::Get, Route::Dot, on, &Term::text("__dict__"), None),
            ("type", [on]) => Kind::ClassOf(on.clone()).into(),
            ("super", _) => {
                let made: Term = Kind::Super(arguments.into()).into();
                self.emit(at, Act::Call(made.clone()));
                made
            }
            ("tuple" | "frozenset", [items]) if let Kind::Display(_, items) = items.kind() => {
                Kind::Display(Shape::Tuple, items.clone()).into()
            }
            ("repr" | "str" | "format" | "print", [on]) => {
                self.shows(at, on, function == "repr");
                return None;
            }
            (_, [on]) => {
                self.needs(at, on, needed_by(function)?);
                return None;
            }
            _ => return None,
        })
    }

    fn method(&mut self, at: TextRange, on: &Term, method: &str, arguments: &[Term]) -> Option<Term> {
        let is_dict = on.as_attribute().is_some_and(|(_, name)| name == "__dict__");
        Some(match (method, arguments) {
            ("__getattribute__" | "__setattr__" | "__delattr__", [first, rest @ ..]) => {
                let action = action_of(method)?;
                let is_bound = rest.len() == usize::from(action == Action::Set);
                match on.kind() {
                    Kind::Super(_) => {
                        self.spelled_out(at, action, Route::Base, &Kind::Parameter(0).into(), first, rest.first())
                    }
                    // It does not go on to `__getattr__`.
                    _ if is_bound && action == Action::Get => {
                        self.spelled_out(at, action, Route::Base, on, first, None)
                    }
                    _ if is_bound => self.spelled_out(at, action, Route::Dot, on, first, rest.first()),
                    Kind::ClassOf(_) => self.spelled_out(at, action, Route::Dot, first, rest.first()?, rest.get(1)),
                    _ => self.spelled_out(at, action, Route::Base, first, rest.first()?, rest.get(1)),
                }
            }
            ("get", [key] | [key, _]) => self.spelled_out(at, Action::Get, Route::Item, on, key, Some(key)),
            ("__getitem__", [key]) => self.spelled_out(at, Action::Get, Route::Item, on, key, None),
            ("__setitem__" | "setdefault", [key, value]) => {
                self.spelled_out(at, Action::Set, Route::Item, on, key, Some(value))
            }
            // It is a call too, since it changes the mapping.
            ("pop", [key]) if self.scope().is_followed => {
                self.spelled_out(at, Action::Get, Route::Item, on, key, None);
                return None;
            }
            ("format", _) if self.scope().is_followed => {
                self.format(at, on.as_text()?, arguments);
                return None;
            }
            ("update", _) if is_dict => {
                for argument in arguments {
                    match argument.kind() {
                        Kind::Keyword(name, value) if !name.is_empty() => {
                            self.spelled_out(at, Action::Set, Route::Item, on, &Term::text(name.clone()), Some(value))
                        }
                        _ => {
                            self.spelled_out(at, Action::Set, Route::Item, on, &Term::derived([argument.clone()]), None)
                        }
                    };
                }
                Kind::None.into()
            }
            ("split", []) => {
                Kind::Display(Shape::List, on.as_text()?.split_whitespace().map(Term::text).collect()).into()
            }
            _ => return None,
        })
    }
}
