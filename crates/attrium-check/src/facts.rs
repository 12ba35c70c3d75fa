//! What is kept of a file once its syntax tree is gone.

use ruff_text_size::TextRange;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::term::{Kind, Name, Term};

/// How many calls deep a hook is followed.
pub const MAX_CALL_DEPTH: usize = 3;

/// Everything that the rules may ask about one module.
#[derive(Default)]
pub struct Facts {
    pub globals: FxHashMap<Name, Term>,
    pub star_imports: Vec<Term>,
    /// Each module that is imported, by its leading dots and its path.
    pub imports: FxHashSet<(u32, Name)>,
    pub classes: Vec<ClassFacts>,
    /// The module's own statements come first. Class bodies are among them.
    pub functions: Vec<FunctionFacts>,
    /// The names with a leading underscore that are read or quoted anywhere, as written.
    pub mentioned: FxHashSet<Name>,
    /// The private names that are assigned anywhere, after mangling.
    pub assigned_private: FxHashSet<Name>,
}

/// One `class` statement.
pub struct ClassFacts {
    pub name: Name,
    pub at: TextRange,
    pub bases: Vec<Term>,
    pub metaclass: Option<Term>,
    pub decorators: Vec<Term>,
    /// The namespace at the end of the body.
    pub members: FxHashMap<Name, Term>,
    /// What other statements set on the class afterwards. The empty name stands for any that is not known.
    pub patches: FxHashMap<Name, Term>,
    /// Without `ClassVar` and `InitVar`.
    pub annotated: Vec<Name>,
    /// The function that stands for the body.
    pub body: u32,
    pub methods: Vec<u32>,
    /// In a `try`, or a test that expects an error.
    pub may_fail: bool,
}

/// One function, class body or module body: its signature, and what it does in order.
#[derive(Default)]
#[expect(clippy::struct_excessive_bools, reason = "they vary independently")]
pub struct FunctionFacts {
    pub name: Name,
    pub at: TextRange,
    /// The class in whose body it is written.
    pub owner: Option<u32>,
    /// The positional parameters.
    pub parameters: Vec<Name>,
    pub required: usize,
    pub takes_more: bool,
    pub is_generator: bool,
    /// Whether it asks if its first parameter is true, as `if self:` does.
    pub tests_truth_of_first: bool,
    /// Whether each event is kept. Hooks, accessors and their helpers are; the rest would only fill memory.
    pub is_detailed: bool,
    /// For a constructor, the parameters that are annotated with a plain name.
    pub annotations: Vec<(u8, Term)>,
    /// What it uses of the arguments of the function round it.
    pub captured: Vec<Term>,
    pub decorators: Vec<(Term, TextRange)>,
    pub events: Vec<Event>,
    pub guards: Vec<Guard>,
    /// In a module or a class body, each assignment and definition of a name.
    pub bindings: Vec<Binding>,
}

/// One assignment or definition of a name.
pub struct Binding {
    pub name: Name,
    pub at: TextRange,
    pub value: Term,
    pub is_conditional: bool,
}

/// Something that a function does.
pub struct Event {
    pub at: TextRange,
    /// The innermost of its guards.
    pub guard: Option<u32>,
    pub act: Act,
}

/// What an [`Event`] does.
pub enum Act {
    Access(Access),
    /// A [`Kind::Call`] or [`Kind::Super`].
    Call(Term),
    /// Syntax or a built-in that needs this special method of the object.
    Needs(Term, &'static str),
    Return(Term),
    Raise(Term),
}

/// One read, write or delete, however it is spelled: `setattr(x, "a", 1)` is `x.a = 1`.
pub struct Access {
    pub action: Action,
    pub route: Route,
    pub on: Term,
    pub key: Term,
    pub value: Option<Term>,
    /// With a default, or through `hasattr`.
    pub is_lenient: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Get,
    Set,
    Delete,
}

/// How an [`Access`] gets to the value, which decides the hooks that it meets.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// `on.key`, with all its hooks.
    Dot,
    /// Through `super()` or `object`, past the hooks of the object's own class.
    Base,
    /// `on.__dict__[key]`.
    Dict,
    /// `on[key]`.
    Item,
}

/// A condition on reaching an event.
pub struct Guard {
    pub outer: Option<u32>,
    pub test: Test,
}

/// What a [`Guard`] says about the code inside it.
#[derive(Clone)]
pub enum Test {
    Holds(Term),
    /// It holds, or the function has raised.
    Required(Term),
    /// Inside a `try` with these handlers.
    Catching(Box<[Handler]>),
}

/// One `except` clause.
#[derive(Clone)]
pub struct Handler {
    pub classes: Term,
    /// What it raises in turn and where, if it always does.
    pub raises: Option<(Term, TextRange)>,
}

impl Test {
    /// For something that swallows these classes.
    pub fn suppressing(classes: Term) -> Self {
        Self::Catching(Box::new([Handler { classes, raises: None }]))
    }
}

impl Access {
    pub fn name(&self) -> Option<&str> {
        self.key.as_text()
    }

    /// Whether it goes to an attribute of the parameter, by any route.
    pub fn is_on(&self, parameter: u8) -> bool {
        self.route != Route::Item && self.on.is_parameter(parameter)
    }

    /// Whether it gets to a descriptor of the parameter's class, as `object.__setattr__` does too.
    pub fn meets_descriptors(&self, action: Action, parameter: u8) -> bool {
        self.action == action && matches!(self.route, Route::Dot | Route::Base) && self.on.is_parameter(parameter)
    }

    /// Whether it is `parameter.key`, hooks and all.
    pub fn is_dotted(&self, action: Action, parameter: u8) -> bool {
        self.action == action && self.route == Route::Dot && self.on.is_parameter(parameter)
    }
}

impl FunctionFacts {
    pub fn accesses(&self) -> impl Iterator<Item = (&Event, &Access)> {
        self.events
            .iter()
            .filter_map(|event| if let Act::Access(access) = &event.act { Some((event, access)) } else { None })
    }

    /// Each write, with the value.
    pub fn writes(&self) -> impl Iterator<Item = (&Event, &Access, &Term)> {
        self.accesses().filter_map(|(event, access)| Some((event, access, access.value.as_ref()?)))
    }

    pub fn returns(&self) -> impl Iterator<Item = (&Event, &Term)> {
        self.events
            .iter()
            .filter_map(|event| if let Act::Return(value) = &event.act { Some((event, value)) } else { None })
    }

    /// Each call, with what is called and its arguments.
    pub fn calls(&self) -> impl Iterator<Item = (&Event, &Term, &[Term])> {
        self.events.iter().filter_map(|event| match &event.act {
            Act::Call(call) if let Kind::Call(callee, arguments) = call.kind() => Some((event, callee, &**arguments)),
            _ => None,
        })
    }

    /// Each `super(...)`, with its arguments.
    pub fn supers(&self) -> impl Iterator<Item = (&Event, &[Term])> {
        self.events.iter().filter_map(|event| match &event.act {
            Act::Call(call) if let Kind::Super(arguments) = call.kind() => Some((event, &**arguments)),
            _ => None,
        })
    }

    /// Innermost first.
    pub fn tests(&self, event: &Event) -> impl Iterator<Item = &Test> {
        std::iter::successors(event.guard, |at| self.guards[*at as usize].outer)
            .map(|at| &self.guards[at as usize].test)
    }

    /// The events that come before this one.
    pub fn before(&self, event: &Event) -> impl Iterator<Item = &Event> {
        let event = std::ptr::from_ref(event);
        self.events.iter().take_while(move |other| !std::ptr::eq(*other, event))
    }

    pub fn binding(&self, name: &str) -> Option<&Binding> {
        self.bindings.iter().rfind(|binding| binding.name == name)
    }
}

/// The name under which Python keeps `name` when it is written inside `class`.
pub fn mangled(class: &str, name: &str) -> Name {
    match is_private(name).then(|| class.trim_start_matches('_')) {
        None | Some("") => Name::new(name),
        Some(class) => Name::new(format!("_{class}{name}")),
    }
}

pub fn is_private(name: &str) -> bool {
    name.starts_with("__") && !name.ends_with("__")
}

pub fn is_dunder(name: &str) -> bool {
    name.len() > 4 && name.starts_with("__") && name.ends_with("__")
}
