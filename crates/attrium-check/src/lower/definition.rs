//! Functions, lambdas and classes.

use ruff_python_ast::{Expr, ExprLambda, Parameters, Stmt, StmtClassDef, StmtFunctionDef};
use ruff_text_size::{Ranged, TextRange};

use super::{Lowering, Scope};
use crate::facts::{Act, ClassFacts, FunctionFacts, Test, is_dunder};
use crate::term::{Kind, Name, Term};

/// A function whose body is lowered once the scope round it is complete.
pub struct Deferred<'a> {
    index: u32,
    class_name: Name,
    parameters: Option<&'a Parameters>,
    body: Body<'a>,
}

enum Body<'a> {
    Statements(&'a [Stmt]),
    Lambda(&'a Expr),
}

/// The methods from which calls are followed.
const HOOKS: [&str; 8] =
    ["__nonzero__", "__getattr__", "__getattribute__", "__setattr__", "__get__", "__getitem__", "__repr__", "__str__"];

impl<'a> Lowering<'a> {
    fn add_function(&mut self, function: FunctionFacts) -> u32 {
        self.facts.functions.push(function);
        u32::try_from(self.facts.functions.len() - 1).expect("the size of a file is limited")
    }

    fn defer(&mut self, name: Name, at: TextRange, parameters: Option<&'a Parameters>, body: Body<'a>) -> u32 {
        let positional = || parameters.into_iter().flat_map(|it| it.posonlyargs.iter().chain(&it.args));
        let (owner, class_name) = (self.scope().class, self.scope().class_name.clone());
        let index = self.add_function(FunctionFacts {
            name,
            at,
            owner,
            parameters: positional().map(|it| it.parameter.name.id.clone()).collect(),
            required: positional().filter(|it| it.default.is_none()).count(),
            takes_more: parameters.is_some_and(|it| it.vararg.is_some()),
            ..FunctionFacts::default()
        });
        if let Some(owner) = owner {
            self.facts.classes[owner as usize].methods.push(index);
        }
        self.deferred.push(Deferred { index, class_name, parameters, body });
        index
    }

    pub(super) fn lambda(&mut self, lambda: &'a ExprLambda) -> Term {
        Kind::Function(self.defer(
            Name::default(),
            lambda.range,
            lambda.parameters.as_deref(),
            Body::Lambda(&lambda.body),
        ))
        .into()
    }

    pub(super) fn define_function(&mut self, def: &'a StmtFunctionDef) {
        let decorators: Vec<_> =
            def.decorator_list.iter().map(|it| (self.expression(&it.expression), it.range)).collect();
        let index = self.defer(def.name.id.clone(), def.name.range, Some(&def.parameters), Body::Statements(&def.body));
        let decorate = |inner, (decorator, _): &(Term, _)| Kind::Call(decorator.clone(), Box::new([inner])).into();
        let value = decorators.iter().rfold(Kind::Function(index).into(), decorate);
        self.facts.functions[index as usize].decorators = decorators;
        if def.name.as_str() == "__init__" {
            for (position, parameter) in (0..u8::MAX).zip(def.parameters.iter()) {
                if let Some(Expr::Name(name)) = parameter.annotation() {
                    let annotation = self.look_up(&name.id);
                    self.facts.functions[index as usize].annotations.push((position, annotation));
                }
            }
        }
        self.bind(&def.name, def.name.range, value);
    }

    /// Hooks come first, then the helpers that they have turned out to call, and so on.
    pub(super) fn function_bodies(&mut self, mut waiting: Vec<Deferred<'a>>) {
        for level in 0..=crate::facts::MAX_CALL_DEPTH {
            let is_next = |it: &mut Deferred<'a>| {
                let name = &self.facts.functions[it.index as usize].name;
                if level == 0 { HOOKS.contains(&name.as_str()) } else { self.helpers.contains(name) }
            };
            for deferred in waiting.extract_if(.., is_next).collect::<Vec<_>>() {
                // Only a class that has a `__getattr__` is asked what these call.
                let function = &self.facts.functions[deferred.index as usize];
                let is_idle = HOOKS[5..].contains(&function.name.as_str()) && !self.has_getattr();
                self.function_body(deferred, !is_idle);
            }
        }
        waiting.into_iter().for_each(|deferred| self.function_body(deferred, false));
    }

    fn has_getattr(&mut self) -> bool {
        *self.has_getattr.get_or_insert_with(|| self.source.contains("def __getattr__"))
    }

    /// A short function that takes a name and raises may be the guard of a hook in another file.
    fn may_be_guard(&self, function: &FunctionFacts, body: &Body<'_>) -> bool {
        let Body::Statements([.., last]) = body else { return false };
        let text = || &self.source[TextRange::new(function.at.start(), last.end())];
        function.parameters.iter().any(|it| ["name", "attr", "key", "item"].contains(&it.as_str()))
            && text().len() < 800
            && text().contains("raise ")
    }

    fn function_body(&mut self, Deferred { index, class_name, parameters, body }: Deferred<'a>, is_followed: bool) {
        let function = &self.facts.functions[index as usize];
        let is_detailed = is_followed
            || is_dunder(&function.name)
            || self.may_be_guard(function, &body)
            || function.owner.is_some_and(|owner| {
                let members = &self.facts.classes[owner as usize].members;
                let is_under = |name: &str| members.get(name).is_some_and(|it| *it.kind() == Kind::Function(index));
                // It may be an accessor, if it is not simply a method.
                !is_under(&function.name)
                    || is_under("__nonzero__")
                    || (function.parameters.len() < 3
                        && ["get", "set", "del"].iter().any(|verb| function.name.contains(verb)))
            });
        let mark = self.deferred.len();
        self.facts.functions[index as usize].is_detailed = is_detailed;
        self.enter(Scope { is_detailed, is_followed, ..Scope::new(index, class_name) });
        for (position, parameter) in parameters.into_iter().flat_map(Parameters::iter).enumerate() {
            let term: Term = Kind::Parameter(u8::try_from(position).unwrap_or(u8::MAX)).into();
            self.bind(
                parameter.name(),
                parameter.range(),
                if parameter.is_variadic() { Term::derived([term]) } else { term },
            );
        }
        match body {
            Body::Statements(statements) => drop(self.block(statements)),
            Body::Lambda(expression) => {
                let value = self.expression(expression);
                self.emit(expression.range(), Act::Return(value));
            }
        }
        self.leave(mark);
    }

    pub(super) fn define_class(&mut self, def: &'a StmtClassDef) {
        let decorators = def.decorator_list.iter().map(|it| self.expression(&it.expression)).collect();
        let bases = def.bases().iter().map(|base| self.expression(base)).collect();
        let metaclass = def.keywords().iter().find(|it| it.arg.as_ref().is_none_or(|name| name == "metaclass"));
        let metaclass = metaclass.map(|it| if it.arg.is_some() { self.expression(&it.value) } else { Term::opaque() });
        let innermost = self.scope().guard;
        let guards = &self.function().guards;
        let mut chain = std::iter::successors(innermost, |at| guards[*at as usize].outer);
        let may_fail = chain.any(|at| matches!(guards[at as usize].test, Test::Catching(_)));

        let index = u32::try_from(self.facts.classes.len()).expect("the size of a file is limited");
        let body = self.add_function(FunctionFacts::default());
        self.facts.classes.push(ClassFacts {
            name: def.name.id.clone(),
            at: def.name.range,
            bases,
            metaclass,
            decorators,
            members: rustc_hash::FxHashMap::default(),
            patches: rustc_hash::FxHashMap::default(),
            annotated: Vec::new(),
            body,
            methods: Vec::new(),
            may_fail,
        });
        self.enter(Scope { is_body: true, class: Some(index), ..Scope::new(body, def.name.id.clone()) });
        self.block(&def.body);
        // Its methods wait for the scope round the class.
        self.facts.classes[index as usize].members = self.leave(self.deferred.len()).into_values();
        self.bind(&def.name, def.name.range, Kind::Class(index).into());
    }
}
