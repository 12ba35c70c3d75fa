//! Expressions with each variable replaced by what it holds, so that rules see meaning and not spelling.

use std::sync::Arc;

use ruff_python_ast::CmpOp;
pub use ruff_python_ast::name::Name;

/// Past this many nodes a term is summed up as [`Kind::Opaque`], which keeps each walk short.
const MAX_SIZE: u32 = 300;
/// The bit for parameters past the third, and for those of which only the class is used.
const OTHER: u8 = 1 << 7;

/// A symbolic value. Clones share their node.
#[derive(Clone, PartialEq)]
pub struct Term(Arc<Node>);

#[derive(PartialEq)]
struct Node {
    kind: Kind,
    /// A bit for each parameter that the value depends on.
    parameters: u8,
    size: u32,
}

/// Which built-in collection a display makes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Tuple,
    List,
    Set,
    /// Its items are the keys.
    Dict,
}

/// The outermost operation of a [`Term`].
#[derive(PartialEq)]
pub enum Kind {
    /// By position.
    Parameter(u8),
    Text(Name),
    None,
    Bool(bool),
    /// A number, or another constant.
    Literal(Name),
    /// A name that its module does not bind: a built-in, or from `import *`.
    Free(Name),
    /// A module, by its leading dots and its path.
    Import(u32, Name),
    /// By index in the module.
    Class(u32),
    Function(u32),
    /// A variable of an outer scope and what it was last given. It may have changed since.
    Variable(Name, Term),
    Attribute(Term, Term),
    Item(Term, Term),
    Call(Term, Box<[Term]>),
    Keyword(Name, Term),
    /// `type(x)` or `x.__class__`.
    ClassOf(Term),
    /// With its arguments as written.
    Super(Box<[Term]>),
    Not(Term),
    All(Box<[Term]>),
    Any(Box<[Term]>),
    Compare(CmpOp, Term, Term),
    Display(Shape, Box<[Term]>),
    /// One of these, depending on a branch.
    Either(Box<[Term]>),
    /// That a `try` block raised one of these classes, and the values that the block used.
    Raised(Term, Term),
    /// The exception that is being handled.
    Caught,
    /// Something worked out from these.
    Derived(Box<[Term]>),
    Opaque,
}

impl Kind {
    fn parts(&self) -> impl Iterator<Item = &Term> {
        let (first, second, rest): (_, _, &[Term]) = match self {
            Self::Variable(_, one) | Self::Keyword(_, one) | Self::ClassOf(one) | Self::Not(one) => {
                (Some(one), None, &[])
            }
            Self::Attribute(one, two) | Self::Item(one, two) | Self::Raised(one, two) | Self::Compare(_, one, two) => {
                (Some(one), Some(two), &[])
            }
            Self::Call(one, rest) => (Some(one), None, rest),
            Self::Super(all)
            | Self::All(all)
            | Self::Any(all)
            | Self::Display(_, all)
            | Self::Either(all)
            | Self::Derived(all) => (None, None, all),
            _ => (None, None, &[]),
        };
        first.into_iter().chain(second).chain(rest)
    }
}

impl From<Kind> for Term {
    fn from(kind: Kind) -> Self {
        let (mut parameters, size) = kind
            .parts()
            .fold((0, 1_u32), |(bits, size), part| (bits | part.0.parameters, size.saturating_add(part.0.size)));
        match &kind {
            Kind::Parameter(index) => parameters = if *index < 3 { 1 << index } else { OTHER },
            Kind::ClassOf(_) if parameters != 0 => parameters = OTHER,
            Kind::Super(_) => parameters |= 1,
            _ => {}
        }
        // A long list of names, as in `__slots__`, is worth keeping.
        let is_flat = matches!(&kind, Kind::Display(_, items) if items.iter().all(|item| item.0.size == 1));
        let (kind, size) = match () {
            () if is_flat => (kind, size.min(MAX_SIZE / 4)),
            () if size > MAX_SIZE => (Kind::Opaque, 1),
            () => (kind, size),
        };
        Self(Arc::new(Node { kind, parameters, size }))
    }
}

impl Term {
    pub fn opaque() -> Self {
        Kind::Opaque.into()
    }

    pub fn text(text: impl Into<Name>) -> Self {
        Kind::Text(text.into()).into()
    }

    pub fn attribute(self, name: impl Into<Name>) -> Self {
        Kind::Attribute(self, Self::text(name)).into()
    }

    pub fn negated(self) -> Self {
        Kind::Not(self).into()
    }

    pub fn derived(parts: impl IntoIterator<Item = Self>) -> Self {
        Kind::Derived(parts.into_iter().collect()).into()
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    /// What an outer variable was given, or else the term itself.
    pub fn peeled(&self) -> &Self {
        if let Kind::Variable(_, value) = self.kind() { value.peeled() } else { self }
    }

    /// `Base`, for `Base[T]`.
    pub fn unsubscripted(&self) -> &Self {
        if let Kind::Item(on, _) = self.peeled().kind() { on } else { self }
    }

    /// Whether both came from one evaluation.
    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Kind::Text(text) = self.peeled().kind() { Some(text) } else { None }
    }

    pub fn is_parameter(&self, index: u8) -> bool {
        *self.kind() == Kind::Parameter(index)
    }

    /// Whether the value depends on one of the first three parameters, beyond its class.
    pub fn mentions(&self, index: u8) -> bool {
        self.0.parameters & (1 << index) != 0
    }

    pub fn mentions_any_parameter(&self) -> bool {
        self.0.parameters != 0
    }

    pub fn contains(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.kind().parts().any(|part| part.contains(test))
    }

    /// The values that it may have.
    pub fn alternatives(&self) -> Vec<&Self> {
        match self.kind() {
            Kind::Either(all) | Kind::Any(all) => all.iter().flat_map(Self::alternatives).collect(),
            _ => vec![self],
        }
    }

    /// The object and the name of `obj.name`.
    pub fn as_attribute(&self) -> Option<(&Self, &str)> {
        if let Kind::Attribute(on, name) = self.kind() { Some((on, name.as_text()?)) } else { None }
    }

    /// The name of `self.name`.
    pub fn as_own_attribute(&self) -> Option<&str> {
        self.as_attribute().filter(|(on, _)| on.is_parameter(0)).map(|(_, name)| name)
    }

    /// Whether it is written out in full, and cannot change.
    pub fn is_constant(&self) -> bool {
        matches!(self.kind(), Kind::Text(_) | Kind::None | Kind::Bool(_) | Kind::Literal(_))
    }
}

/// The argument at `position`, or the one given as `keyword`.
pub fn argument<'a>(arguments: &'a [Term], position: usize, keyword: &str) -> Option<&'a Term> {
    let by_keyword = arguments.iter().find_map(|it| match it.kind() {
        Kind::Keyword(name, value) if name == keyword => Some(value),
        _ => None,
    });
    by_keyword.or_else(|| arguments.get(position).filter(|it| !matches!(it.kind(), Kind::Keyword(..))))
}
