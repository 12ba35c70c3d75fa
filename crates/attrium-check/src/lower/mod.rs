//! From a syntax tree to facts, by running each scope once with terms for values.

mod call;
mod definition;
mod expression;
mod formatting;
mod handlers;
mod statement;
mod variables;

use ruff_python_ast::Stmt;
use ruff_text_size::TextRange;
use rustc_hash::{FxHashMap, FxHashSet};

use self::definition::Deferred;
use self::variables::Variables;
use crate::facts::{
    Access, Act, Action, Event, Facts, FunctionFacts, Guard, Route, Test, is_dunder, is_private, mangled,
};
use crate::term::{Kind, Name, Term};

/// Where the statements stand that are being lowered.
struct Scope {
    function: u32,
    /// A module or a class, whose bindings are of interest.
    is_body: bool,
    is_detailed: bool,
    /// A hook or one of its helpers, whose own helpers are judged in detail too.
    is_followed: bool,
    variables: Variables,
    guard: Option<u32>,
    /// The class whose name mangles private ones here.
    class_name: Name,
    /// The class that this is the body of.
    class: Option<u32>,
}

#[derive(Clone, Copy)]
enum Leaf {
    Text,
    Free,
    Literal,
}

struct Lowering<'a> {
    source: &'a str,
    facts: Facts,
    /// The module first, the running scope last.
    scopes: Vec<Scope>,
    /// Function bodies, which wait until the variables round them are final.
    deferred: Vec<Deferred<'a>>,
    /// The names that hooks and their helpers call.
    helpers: FxHashSet<Name>,
    has_getattr: Option<bool>,
    /// One term for each name, string and constant of the file, which saves most of the allocations.
    leaves: [FxHashMap<Name, Term>; 3],
}

pub fn lower(source: &str, body: &[Stmt]) -> Facts {
    let mut lowering = Lowering {
        source,
        facts: Facts::default(),
        scopes: Vec::new(),
        deferred: Vec::new(),
        helpers: FxHashSet::default(),
        has_getattr: None,
        leaves: Default::default(),
    };
    lowering.facts.functions.push(FunctionFacts::default());
    lowering.enter(Scope { is_body: true, ..Scope::new(0, Name::default()) });
    lowering.block(body);
    lowering.facts.globals = lowering.leave(0).into_values();
    lowering.facts
}

impl Scope {
    fn new(function: u32, class_name: Name) -> Self {
        Self {
            function,
            is_body: false,
            is_detailed: false,
            is_followed: false,
            variables: Variables::default(),
            guard: None,
            class_name,
            class: None,
        }
    }
}

impl Lowering<'_> {
    fn enter(&mut self, scope: Scope) {
        self.scopes.push(scope);
    }

    /// Lowers the functions that were deferred since there were `mark` of them, then ends the scope.
    fn leave(&mut self, mark: usize) -> Variables {
        let waiting = self.deferred.split_off(mark);
        self.function_bodies(waiting);
        self.function().events.shrink_to_fit();
        self.scopes.pop().map(|scope| scope.variables).unwrap_or_default()
    }

    fn scope(&mut self) -> &mut Scope {
        self.scopes.last_mut().expect("the module's scope stays to the end")
    }

    fn function(&mut self) -> &mut FunctionFacts {
        let index = self.scope().function;
        &mut self.facts.functions[index as usize]
    }

    fn mangle(&mut self, name: &str) -> Name {
        mangled(&self.scope().class_name, name)
    }

    fn leaf(&mut self, leaf: Leaf, spelling: &str) -> Term {
        let known = &mut self.leaves[leaf as usize];
        known.get(spelling).cloned().unwrap_or_else(|| {
            let name = Name::new(spelling);
            let kind = match leaf {
                Leaf::Text => Kind::Text,
                Leaf::Free => Kind::Free,
                Leaf::Literal => Kind::Literal,
            };
            known.entry(name.clone()).or_insert(kind(name).into()).clone()
        })
    }

    /// The name of an attribute, as a term.
    fn key(&mut self, written: &str) -> Term {
        if is_private(written) { Term::text(self.mangle(written)) } else { self.leaf(Leaf::Text, written) }
    }

    fn mention(&mut self, name: &str) {
        if name.starts_with('_')
            && name.len() < 40
            && !self.facts.mentioned.contains(name)
            && self.function().name != name
        {
            self.facts.mentioned.insert(Name::new(name));
        }
    }

    fn look_up(&mut self, name: &str) -> Term {
        self.mention(name);
        let private = is_private(name).then(|| self.mangle(name));
        let name = private.as_deref().unwrap_or(name);
        if let Some(value) = self.scope().variables.get(name) {
            return value.clone();
        }
        let mut outer = self.scopes.iter().rev().skip(1).filter(|scope| scope.class.is_none());
        let Some(value) = outer.find_map(|scope| scope.variables.get(name)) else { return self.leaf(Leaf::Free, name) };
        match value.kind() {
            // They are another function's.
            _ if value.mentions_any_parameter() => {
                let value = value.clone();
                let captured = &mut self.function().captured;
                captured.extend((captured.len() < 4 && !captured.contains(&value)).then_some(value));
                Kind::Variable(Name::new(name), Term::opaque()).into()
            }
            Kind::Class(_) | Kind::Function(_) | Kind::Import(..) | Kind::Free(_) | Kind::Attribute(..) => {
                value.clone()
            }
            _ => Kind::Variable(Name::new(name), value.clone()).into(),
        }
    }

    fn bind(&mut self, name: &str, at: TextRange, value: Term) {
        let name = self.mangle(name);
        if self.scope().is_body {
            self.note_assigned(&name);
            let is_conditional = self.scope().guard.is_some();
            self.function().bindings.push(crate::facts::Binding {
                name: name.clone(),
                at,
                value: value.clone(),
                is_conditional,
            });
        }
        self.scope().variables.set(name, Some(value));
    }

    fn note_assigned(&mut self, name: &str) {
        if name.starts_with('_') && name.contains("__") && !name.ends_with("__") {
            self.facts.assigned_private.insert(Name::new(name));
        }
    }

    fn push_guard(&mut self, test: Test) {
        // Rules walk the chain for each event, so a very long one is cut, with a test that nothing can decide.
        const LONGEST: usize = 200;
        let outer = self.scope().guard;
        let guards = &mut self.function().guards;
        let is_long = std::iter::successors(outer, |at| guards[*at as usize].outer).nth(LONGEST).is_some();
        guards.push(if is_long {
            Guard { outer: None, test: Test::Holds(Term::derived((0..3).map(|index| Kind::Parameter(index).into()))) }
        } else {
            Guard { outer, test }
        });
        self.scope().guard = u32::try_from(guards.len() - 1).ok();
    }

    /// Runs `body` under one more guard.
    fn guarded<R>(&mut self, test: Test, body: impl FnOnce(&mut Self) -> R) -> R {
        let outer = self.scope().guard;
        self.push_guard(test);
        let result = body(self);
        self.scope().guard = outer;
        result
    }

    fn emit(&mut self, at: TextRange, act: Act) {
        if self.scope().is_detailed || is_always_kept(&act) {
            let guard = self.scope().guard;
            self.function().events.push(Event { at, guard, act });
        }
    }

    /// Records an access, and returns what a read gives.
    fn access(&mut self, at: TextRange, mut access: Access) -> Term {
        let read = match access.route {
            Route::Dot if access.name() == Some("__class__") => Kind::ClassOf(access.on.clone()),
            Route::Dot | Route::Base | Route::Dict => Kind::Attribute(access.on.clone(), access.key.clone()),
            Route::Item => match access.on.as_attribute() {
                Some((holder, "__dict__")) => {
                    (access.on, access.route) = (holder.clone(), Route::Dict);
                    Kind::Attribute(access.on.clone(), access.key.clone())
                }
                _ => Kind::Item(access.on.clone(), access.key.clone()),
            },
        };
        if let Some(value) = access.value.as_ref().filter(|_| access.route != Route::Item) {
            let name = access.name().unwrap_or_default();
            self.note_assigned(name);
            if let Kind::Class(index) = access.on.kind() {
                let value = if value.mentions_any_parameter() { Term::opaque() } else { value.clone() };
                self.facts.classes[*index as usize].patches.insert(Name::new(name), value);
            }
        }
        self.emit(at, Act::Access(access));
        read.into()
    }
}

impl Access {
    fn new(action: Action, route: Route, on: Term, key: Term) -> Self {
        Self { action, route, on, key, value: None, is_lenient: false }
    }
}

/// The events that some rule looks for in any function.
fn is_always_kept(act: &Act) -> bool {
    let is_traceable = |on: &Term| {
        on.is_parameter(0) || matches!(on.peeled().kind(), Kind::Call(callee, _) if !callee.mentions_any_parameter())
    };
    match act {
        // It may be a weak dictionary.
        Act::Access(Access { route: Route::Item, key, value: Some(value), .. }) => is_object(key) || is_object(value),
        Act::Access(Access { route: Route::Item, .. }) | Act::Return(_) | Act::Raise(_) => false,
        Act::Access(access) => {
            access.action != Action::Get
                || access.on.as_own_attribute().is_some()
                || matches!(access.on.kind(), Kind::Class(_) | Kind::ClassOf(_))
                || access.name().is_some_and(|name| name.starts_with('_') && (name.contains("__") || is_dunder(name)))
        }
        Act::Call(call) => match call.kind() {
            Kind::Call(_, arguments) if arguments.iter().any(is_object) => true,
            Kind::Call(callee, _) => match callee.as_attribute() {
                Some((on, _)) => is_traceable(on) || matches!(on.kind(), Kind::Import(..)),
                None => {
                    matches!(callee.kind(), Kind::Class(_))
                        || matches!(callee.kind(), Kind::Free(name) if name == "classmethod")
                }
            },
            _ => true,
        },
        Act::Needs(on, method) => is_traceable(on) || (*method != "__call__" && *method != "__getitem__"),
    }
}

/// Whether it may be an instance of a known class.
fn is_object(term: &Term) -> bool {
    let is_class = |callee: &Term| match callee.as_attribute() {
        Some((on, name)) => matches!(on.kind(), Kind::Import(..)) && name.starts_with(char::is_uppercase),
        None => matches!(callee.kind(), Kind::Class(_)),
    };
    term.is_parameter(0) || matches!(term.peeled().kind(), Kind::Call(callee, _) if is_class(callee))
}
