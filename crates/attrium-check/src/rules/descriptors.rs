//! What the rules about descriptors share.

use crate::project::{Class, Function, Value};
use crate::term::{Kind, Shape, Term};

/// `name = Descriptor(arguments)` in a class body.
pub struct Field<'a> {
    pub name: &'a str,
    pub descriptor: Class<'a>,
    pub arguments: &'a [Term],
}

/// Those of the class and its bases that the class has not replaced.
pub fn fields_of(class: Class<'_>) -> impl Iterator<Item = Field<'_>> {
    class.ancestors().flat_map(move |owner| {
        owner.body().facts().bindings.iter().filter_map(move |binding| {
            let Kind::Call(_, arguments) = binding.value.kind() else { return None };
            let Value::Instance(id) = owner.resolve(&binding.value) else { return None };
            let nearest = class.ancestors().find_map(|it| it.facts().members.get(&binding.name))?;
            // An alias is the same field.
            let is_first_name = owner
                .body()
                .facts()
                .bindings
                .iter()
                .take(500)
                .find(|it| it.value.is(nearest))
                .is_some_and(|it| it.at == binding.at);
            is_first_name.then_some(Field { name: &binding.name, descriptor: Class { id, ..class }, arguments })
        })
    })
}

/// Each class that has an instance of the descriptor, or of a subclass, in its body, with the name that it is under.
pub fn owners_of(descriptor: Class<'_>) -> impl Iterator<Item = (Class<'_>, &str)> {
    let project = descriptor.project;
    let is_one = move |value| matches!(value, Value::Instance(id) if Class { id, ..descriptor }.ancestors().any(|it| it.id == descriptor.id));
    (0..project.modules.len()).flat_map(|module| project.classes(module)).flat_map(move |class| {
        let made = class.facts().members.iter().filter(|(_, it)| matches!(it.peeled().kind(), Kind::Call(..)));
        made.filter(move |(_, it)| is_one(class.resolve(it))).map(move |(name, _)| (class, name.as_str()))
    })
}

/// Whether the term, as `function` uses it, is a dict that holds its keys strongly.
pub fn is_plain_dict<'a>(class: Class<'a>, function: Function<'a>, term: &'a Term) -> bool {
    let is_held = |on: &Term| {
        matches!(on.kind(), Kind::Parameter(0) | Kind::Class(_))
            || matches!(on.kind(), Kind::ClassOf(of) if of.is_parameter(0))
    };
    let values = match term.as_attribute() {
        Some((on, name)) if is_held(on) => class.values_of(name),
        _ => vec![(function, term)],
    };
    let is_dict = |(function, value): &(Function<'_>, &Term)| {
        matches!(value.peeled().kind(), Kind::Display(Shape::Dict, _))
            || matches!(function.resolve(value), Value::Made(name) if ["dict", "collections.defaultdict", "collections.OrderedDict"].contains(&name.as_str()))
    };
    !values.is_empty() && values.iter().all(is_dict)
}
