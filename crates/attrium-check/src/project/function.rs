//! Questions that rules ask about a function.

use super::{Class, Id, Project, Value};
use crate::facts::FunctionFacts;
use crate::term::{Kind, Term};

/// A function of the project, with the module that its names resolve in.
#[derive(Clone, Copy)]
pub struct Function<'a> {
    pub project: &'a Project,
    pub id: Id,
}

impl<'a> Function<'a> {
    pub fn facts(self) -> &'a FunctionFacts {
        &self.project.modules[self.id.0].facts.functions[self.id.1 as usize]
    }

    pub fn resolve(self, term: &Term) -> Value {
        self.project.resolve(self.id.0, term)
    }

    /// The class in whose body it is written.
    pub fn class(self) -> Option<Class<'a>> {
        Some(Class { project: self.project, id: Id(self.id.0, self.facts().owner?) })
    }

    /// Whether it is a method that also stands under another name, or in another class.
    pub fn is_borrowed(self) -> bool {
        self.project.hierarchy.borrowed.contains(&self.id)
    }

    /// Whether its first parameter is a class.
    pub fn is_class_method(self) -> bool {
        ["__new__", "__init_subclass__", "__class_getitem__"].contains(&self.facts().name.as_str())
            || self.facts().decorators.iter().any(|(it, _)| self.resolve(it).is_external("classmethod"))
    }

    /// The class of which its first parameter is an instance.
    pub fn receiver(self) -> Option<Class<'a>> {
        let facts = self.facts();
        let is_named_self = facts.parameters.first()? == "self";
        let class = self.class().filter(|class| !self.is_class_method() && !class.derives_from("type"))?;
        let is_static = facts.decorators.iter().any(|(it, _)| self.resolve(it).is_external("staticmethod"));
        // Another decorator may pass something else, and then the parameter tends to have another name.
        let is_bound = class.facts().members.get(&crate::facts::mangled(class.name(), &facts.name)).is_some_and(|it| {
            matches!(self.resolve(it), Value::Function(_) | Value::Property(_) | Value::CachedProperty(_))
        });
        (!is_static && (is_bound || is_named_self) && facts.parameters[0] != "cls").then_some(class)
    }

    /// Whether it only raises `NotImplementedError`, or is marked as abstract.
    pub fn is_abstract(self) -> bool {
        let facts = self.facts();
        let is_stub = |event: &crate::facts::Event| match &event.act {
            crate::facts::Act::Raise(error) => {
                event.guard.is_none()
                    && Project::class_in(&self.resolve(error)) == Some(super::Base::Builtin("NotImplementedError"))
            }
            _ => false,
        };
        facts.events.iter().any(is_stub)
            || facts.decorators.iter().any(|(it, _)| self.resolve(it).is_external("abc.abstractmethod"))
    }

    /// The class of which the term is an instance: `self`, or the result of calling a class.
    pub fn class_of(self, term: &Term) -> Option<Class<'a>> {
        match term.peeled().kind() {
            Kind::Parameter(0) => self.receiver(),
            Kind::Call(callee, _) if !callee.mentions_any_parameter() => {
                let Value::Class(id) = self.resolve(callee) else { return None };
                let class = Class { project: self.project, id };
                let may_make_others = class
                    .ancestors()
                    .any(|it| it.facts().members.contains_key("__new__") || it.has_unknown_decorator());
                (!may_make_others && !class.derives_from("type") && !class.metaclass_may_define(&["__call__"]))
                    .then_some(class)
            }
            _ => None,
        }
    }
}
