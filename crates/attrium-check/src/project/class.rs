//! Questions that rules ask about a class.

use attrium_lookup::{Answer, Conflict, Definition, Host};

use super::{Base, Function, Id, Project, Value, builtins};
use crate::facts::{ClassFacts, Facts, mangled};
use crate::term::{Kind, Name, Term};

/// A class of the project, with its bases resolved across modules.
#[derive(Clone, Copy)]
pub struct Class<'a> {
    pub project: &'a Project,
    pub id: Id,
}

impl<'a> Class<'a> {
    pub fn facts(self) -> &'a ClassFacts {
        &self.project.modules[self.id.0].facts.classes[self.id.1 as usize]
    }

    pub fn name(self) -> &'a str {
        &self.facts().name
    }

    pub fn resolve(self, term: &Term) -> Value {
        self.project.resolve(self.id.0, term)
    }

    pub fn function(self, id: Id) -> Function<'a> {
        Function { project: self.project, id }
    }

    pub fn body(self) -> Function<'a> {
        self.function(Id(self.id.0, self.facts().body))
    }

    pub fn order(self) -> &'a [Base] {
        &self.project.hierarchy.orders[&self.id]
    }

    pub fn bases(self) -> &'a [Base] {
        self.project.hierarchy.bases.get(&self.id).map_or(&[], Vec::as_slice)
    }

    pub fn conflict(self) -> Option<&'a Conflict<Base>> {
        self.project.hierarchy.conflicts.get(&self.id)
    }

    pub fn source(self, base: Base) -> Option<Self> {
        if let Base::Source(id) = base { Some(Self { id, ..self }) } else { None }
    }

    /// Itself and the bases whose source is known, nearest first.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        self.order().iter().filter_map(move |base| self.source(*base))
    }

    pub fn descendants(self) -> impl Iterator<Item = Self> {
        self.project.hierarchy.descendants.get(&self.id).into_iter().flatten().map(move |id| Self { id: *id, ..self })
    }

    /// The files of the class, its bases and its subclasses.
    pub fn family_files(self) -> impl Iterator<Item = &'a Facts> {
        self.ancestors().chain(self.descendants()).map(move |class| &self.project.modules[class.id.0].facts)
    }

    pub fn derives_from(self, builtin: &'static str) -> bool {
        self.order().contains(&Base::Builtin(builtin))
    }

    pub fn has_unknown_base(self) -> bool {
        self.order().iter().any(|base| matches!(base, Base::Unknown(..)))
    }

    fn is_instantiated(self) -> bool {
        self.project.hierarchy.instantiated.contains(&self.id)
    }

    fn is_abstract(self) -> bool {
        self.name().to_lowercase().contains("mixin")
            || self.bases().contains(&Base::Builtin("typing.Protocol"))
            || (self.generated().is_none() && self.ancestors().all(|it| it.slots() == Answer::Present(Vec::new())))
            || self.methods().any(|method| {
                method.facts().decorators.iter().any(|(it, _)| self.resolve(it).is_external("abc.abstractmethod"))
            })
    }

    /// Itself and its subclasses, without those that seem to have no instances of their own.
    pub fn concrete_family(self) -> impl Iterator<Item = Self> {
        let is_concrete = |it: &Self| it.is_instantiated() || (it.descendants().next().is_none() && !it.is_abstract());
        std::iter::once(self).chain(self.descendants()).filter(is_concrete)
    }

    /// Whether a fault in one method is no fault, because the method may be meant for some subclass only.
    ///
    /// A subclass that has an unknown base is no sign of that.
    pub fn is_completed_by(self, is_complete: impl Fn(Self) -> bool) -> bool {
        !self.is_instantiated()
            && (self.is_abstract()
                || self.descendants().any(|it| !it.has_unknown_base() && is_complete(it))
                || self.concrete_family().all(is_complete))
    }

    /// The functions written in its body.
    pub fn methods(self) -> impl Iterator<Item = Function<'a>> {
        self.facts().methods.iter().map(move |index| self.function(Id(self.id.0, *index)))
    }

    /// Those of its bases too.
    pub fn all_methods(self) -> impl Iterator<Item = Function<'a>> {
        self.ancestors().flat_map(Self::methods)
    }

    /// What the name resolves to on the class.
    pub fn find(self, name: &'a str) -> Answer<Definition<&'a Project>> {
        attrium_lookup::find(&self.project, &Base::Source(self.id), &name)
    }

    /// Whether the class or a base, other than `object`, has or may have the name.
    pub fn may_override(self, name: &'a str) -> bool {
        match self.find(name) {
            Answer::Present(found) => found.owner != Some(Base::Builtin("object")),
            other => !other.is_absent(),
        }
    }

    /// The plain function that the name resolves to.
    pub fn method(self, name: &'a str) -> Option<Function<'a>> {
        Some(self.function(self.find(name).present()?.value.function()?))
    }

    /// The same, if this very class defines it.
    pub fn own_method(self, name: &str) -> Option<Function<'a>> {
        Some(self.function(self.resolve(self.facts().members.get(name)?).function()?))
    }

    pub fn instance_dict(self) -> Answer<()> {
        self.project.instance_dict(&Base::Source(self.id))
    }

    /// Each value that the class or its bases give to `self.name`, with the function that does. A class attribute counts.
    pub fn values_of(self, name: &str) -> Vec<(Function<'a>, &'a Term)> {
        let defaults = self.ancestors().filter_map(|class| Some((class.body(), class.facts().members.get(name)?)));
        let assigned = self.all_methods().flat_map(|method| {
            let writes =
                method.facts().writes().filter(|(_, access, _)| access.is_on(0) && access.name() == Some(name));
            writes.map(move |(.., value)| (method, value))
        });
        defaults.chain(assigned).collect()
    }

    /// The same, or else what its subclasses give.
    pub fn values_in_family(self, name: &str) -> Vec<(Function<'a>, &'a Term)> {
        let own = self.values_of(name);
        let is_placeholder = own.iter().all(|(_, value)| *value.kind() == Kind::None);
        if is_placeholder { self.concrete_family().take(20).flat_map(|it| it.values_of(name)).collect() } else { own }
    }

    /// Whether its instances, or those of a base, get the name from a generated constructor.
    pub fn has_field(self, name: &str) -> bool {
        self.ancestors().any(|it| it.generated().is_some_and(|it| it.is_field(name)))
    }

    pub fn has_abc_metaclass(self) -> bool {
        self.order().iter().any(|base| matches!(base, Base::Builtin(name) if builtins::has_abc_metaclass(name)))
    }

    pub fn lacks_weak_references(self) -> bool {
        self.order().iter().all(|base| match *base {
            Base::Builtin(name) => !builtins::has_weak_references(name),
            Base::Source(id) => {
                let class = Self { id, ..self };
                !class.is_opaque()
                    && class.slots().present().is_some_and(|slots| slots.iter().all(|it| it != "__weakref__"))
            }
            Base::Unknown(..) => false,
        })
    }

    pub fn has_unknown_decorator(self) -> bool {
        let is_known = |decorator: &Term| match self.resolve(decorator) {
            Value::External(name) | Value::Made(name) if builtins::is_transparent(&name) => true,
            other => super::generated::generator(&other).is_some(),
        };
        !self.facts().decorators.iter().all(is_known)
    }

    /// Each metaclass that the class or a base names.
    pub fn metaclasses(self) -> impl Iterator<Item = Value> {
        self.ancestors().filter_map(|class| Some(class.resolve(class.facts().metaclass.as_ref()?)))
    }

    /// Whether a metaclass defines, or may define, one of these methods.
    pub fn metaclass_may_define(self, names: &[&str]) -> bool {
        self.metaclasses().any(|meta| match meta {
            Value::Class(id) => {
                let meta = Self { id, ..self };
                meta.has_unknown_base()
                    || meta.ancestors().any(|it| names.iter().any(|name| it.facts().members.contains_key(*name)))
            }
            other => !other.is_external("type") && !other.is_external("abc.ABCMeta"),
        })
    }

    /// Whether other code sets attributes on it, or on a base, under names that are not known.
    pub fn may_be_patched(self) -> bool {
        let sets_any = |method: Function<'_>| {
            method.is_class_method() && method.facts().writes().any(|(_, it, _)| it.is_on(0) && it.name().is_none())
        };
        self.ancestors().any(|class| class.facts().patches.contains_key("")) || self.all_methods().any(sets_any)
    }

    /// Whether its instances turn into another class, which has other hooks.
    pub fn changes_class(self) -> bool {
        self.methods().any(|method| method.facts().writes().any(|(_, it, _)| it.name() == Some("__class__")))
    }

    /// Whether the class that results may differ from its body.
    pub fn is_opaque(self) -> bool {
        self.has_unknown_decorator() || self.metaclass_may_define(&["__new__", "__prepare__"])
    }

    /// The names in its own `__slots__`.
    pub fn slots(self) -> Answer<Vec<Name>> {
        let facts = self.facts();
        let Some(slots) = facts.members.get("__slots__") else {
            return self.generated().map_or(Answer::Absent, super::generated::Generated::slots);
        };
        let items =
            if let Kind::Display(_, items) = slots.peeled().kind() { items } else { std::slice::from_ref(slots) };
        items
            .iter()
            .map(|item| Some(mangled(&facts.name, item.as_text()?)))
            .collect::<Option<_>>()
            .map_or(Answer::Unknown, Answer::Present)
    }

    /// Whether code near it reads a `__slots__`, perhaps to go through the names or to repeat them in a subclass.
    pub fn may_have_slots_read(self) -> bool {
        self.family_files().any(|facts| facts.mentioned.contains("__slots__"))
    }

    pub(super) fn adds_dict(self) -> Answer<()> {
        match self.slots() {
            _ if self.is_opaque() => Answer::Unknown,
            Answer::Present(slots) => slots.iter().any(|slot| slot == "__dict__").then_some(()).into(),
            Answer::Absent => Answer::Present(()),
            Answer::Unknown => Answer::Unknown,
        }
    }

    pub(super) fn declares(self, name: &str) -> Answer<Value> {
        let facts = self.facts();
        match (self.slots(), facts.patches.get(name).or(facts.members.get(name))) {
            (Answer::Present(slots), _) if slots.iter().any(|slot| slot == name) => Answer::Present(Value::Slot),
            _ if let Some(answer) = self.generated().and_then(|it| it.declares(name)) => answer,
            (_, Some(member)) => Answer::Present(self.resolve(member)),
            (Answer::Unknown, _) if !name.ends_with("__") => Answer::Unknown,
            _ if self.is_opaque() => Answer::Unknown,
            _ if name == "__hash__" && facts.members.contains_key("__eq__") => Answer::Present(Value::None),
            _ => Answer::Absent,
        }
    }
}
