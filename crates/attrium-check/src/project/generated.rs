//! What `dataclasses`, attrs and `NamedTuple` make of a class body.

use attrium_lookup::Answer;

use super::{Accessors, Class, Value};
use crate::facts::Route;
use crate::term::{Kind, Name, Term, argument};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Generator {
    Dataclass,
    /// `attr.s`, which makes no slots by default.
    ClassicAttrs,
    Attrs,
    NamedTuple,
}

/// A class whose methods are generated, and the options that were given for that.
#[derive(Clone, Copy)]
pub struct Generated<'a> {
    class: Class<'a>,
    pub by: Generator,
    options: &'a [Term],
    is_frozen_by_default: bool,
}

/// The generator that a decorator names, and whether it freezes.
pub(super) fn generator(decorator: &Value) -> Option<(Generator, bool)> {
    let (Value::External(name) | Value::Made(name)) = decorator else { return None };
    Some(match name.split_once('.')? {
        ("dataclasses", "dataclass") => (Generator::Dataclass, false),
        ("attr", "s" | "attrs" | "attributes" | "dataclass") => (Generator::ClassicAttrs, false),
        ("attr" | "attrs", name @ ("define" | "mutable" | "frozen")) => (Generator::Attrs, name == "frozen"),
        _ => return None,
    })
}

pub(super) fn is_named_tuple(base: &Value) -> bool {
    base.is_external("typing.NamedTuple") || base.is_external("typing_extensions.NamedTuple")
}

impl<'a> Class<'a> {
    pub fn generated(self) -> Option<Generated<'a>> {
        let decorated = self.facts().decorators.iter().find_map(|decorator| {
            let (by, is_frozen_by_default) = generator(&self.resolve(decorator))?;
            let options = if let Kind::Call(_, options) = decorator.peeled().kind() { &**options } else { &[] };
            Some(Generated { class: self, by, options, is_frozen_by_default })
        });
        let tuple = Generated { class: self, by: Generator::NamedTuple, options: &[], is_frozen_by_default: false };
        decorated.or_else(|| self.project.hierarchy.named_tuples.contains(&self.id).then_some(tuple))
    }

    pub fn is_slotted_dataclass(self) -> bool {
        self.generated().is_some_and(|it| it.by == Generator::Dataclass && it.flag("slots", false) == Some(true))
    }
}

impl<'a> Generated<'a> {
    /// `None` where the option is not spelled out.
    fn flag(self, name: &str, default: bool) -> Option<bool> {
        match argument(self.options, usize::MAX, name).map(|it| it.peeled().kind()) {
            Some(Kind::Bool(value)) => Some(*value),
            None | Some(Kind::None) if argument(self.options, usize::MAX, "").is_none() => Some(default),
            _ => None,
        }
    }

    pub fn is_attrs(self) -> bool {
        matches!(self.by, Generator::Attrs | Generator::ClassicAttrs)
    }

    /// The arguments of the `field(...)` or `attr.ib(...)` that the name is bound to.
    pub fn field_options(self, name: &str) -> Option<&'a [Term]> {
        const MARKERS: [&str; 6] =
            ["dataclasses.field", "attr.ib", "attr.attrib", "attr.attr", "attr.field", "attrs.field"];
        let Kind::Call(callee, options) = self.class.facts().members.get(name)?.kind() else { return None };
        matches!(self.class.resolve(callee), Value::External(it) if MARKERS.contains(&it.as_str())).then_some(options)
    }

    pub fn is_field(self, name: &str) -> bool {
        let goes_by_annotations = self.by != Generator::ClassicAttrs || self.flag("auto_attribs", false) == Some(true);
        self.field_options(name).is_some()
            || (goes_by_annotations && self.class.facts().annotated.iter().any(|it| it == name))
    }

    /// How the `__init__` of a dataclass writes its fields, if one is generated.
    pub fn init_route(self) -> Option<Route> {
        let has_init = self.by == Generator::Dataclass
            && self.flag("init", true)?
            && !self.class.facts().members.contains_key("__init__");
        has_init.then_some(if self.flag("frozen", false)? { Route::Base } else { Route::Dot })
    }

    pub fn slots(self) -> Answer<Vec<Name>> {
        let facts = self.class.facts();
        match self.flag("slots", self.by == Generator::Attrs) {
            _ if self.by == Generator::NamedTuple => Answer::Present(Vec::new()),
            Some(true) if argument(self.options, usize::MAX, "these").is_none() => {
                let fields =
                    facts.annotated.iter().chain(facts.members.keys()).filter(|name| self.is_field(name)).cloned();
                let is_weak = self.flag("weakref_slot", self.is_attrs()) != Some(false);
                Answer::Present(fields.chain(is_weak.then(|| Name::new("__weakref__"))).collect())
            }
            Some(false) => Answer::Absent,
            _ => Answer::Unknown,
        }
    }

    /// Whether it gets an `__eq__` and no `__hash__` to go with it.
    pub fn drops_hash(self) -> bool {
        let is = |name, default, wanted| self.flag(name, default) == Some(wanted);
        self.by != Generator::NamedTuple
            && is("eq", true, true)
            && is("cmp", true, true)
            && is("frozen", self.is_frozen_by_default, false)
            && ["unsafe_hash", "hash"].iter().all(|name| argument(self.options, usize::MAX, name).is_none())
    }

    /// What the finished class has under the name, if the generator decides that.
    pub(super) fn declares(self, name: &str) -> Option<Answer<Value>> {
        let member = self.class.facts().members.get(name);
        if self.is_field(name) {
            let has_default =
                self.field_options(name).map(|options| argument(options, usize::MAX, "default").is_some());
            return match (self.by, has_default) {
                (Generator::NamedTuple, _) => {
                    Some(Answer::Present(Value::Property(Accessors([Some(None), None, None]))))
                }
                (Generator::Dataclass, None) => None,
                (Generator::Dataclass, Some(true)) => Some(Answer::Present(Value::Plain)),
                _ => Some(Answer::Absent),
            };
        }
        let has_slots = self.by != Generator::NamedTuple && !self.slots().is_absent();
        let may_be_frozen = self.flag("frozen", self.is_frozen_by_default) != Some(false);
        let is_generated = match name {
            // attrs keeps the result in a slot of its own.
            _ if let Some(member) = member => {
                self.is_attrs() && has_slots && matches!(self.class.resolve(member), Value::CachedProperty(_))
            }
            "__hash__" if self.drops_hash() => return Some(Answer::Present(Value::None)),
            "__init__" | "__repr__" | "__eq__" | "__ne__" | "__hash__" | "__lt__" | "__le__" | "__gt__" | "__ge__" => {
                self.by != Generator::NamedTuple
            }
            "__setattr__" | "__delattr__" => may_be_frozen,
            "__getstate__" | "__setstate__" => has_slots && (may_be_frozen || self.is_attrs()),
            "_fields" | "_field_defaults" | "_asdict" | "_make" | "_replace" => self.by == Generator::NamedTuple,
            _ => false,
        };
        is_generated.then_some(Answer::Unknown)
    }
}
