//! A host in memory, as the author of a small interpreter would write one.
//!
//! `cargo run -p attrium-lookup --example interpreter`

use std::collections::HashMap;

use attrium_lookup::{Answer, Conflict, Definition, Descriptor, Dunder, Host, Implementation, Kind};

type Name = &'static str;
type Namespace = HashMap<Name, Value>;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Value {
    Number(i64),
    Function(Name),
    /// With a getter alone.
    Property(Name),
    Instance(usize),
}

#[derive(Default)]
struct World {
    classes: HashMap<Name, (Vec<Name>, Namespace)>,
    instances: Vec<(Name, Namespace)>,
}

impl World {
    fn define(&mut self, name: Name, bases: &[Name], body: &[(Name, Value)]) -> Result<(), Conflict<Name>> {
        let orders: Vec<_> = bases.iter().map(|base| self.classes[base].0.clone()).collect();
        let order = [vec![name], attrium_lookup::linearize(&orders)?].concat();
        self.classes.insert(name, (order, body.iter().copied().collect()));
        Ok(())
    }

    fn instantiate(&mut self, class: Name, attributes: &[(Name, Value)]) -> Value {
        self.instances.push((class, attributes.iter().copied().collect()));
        Value::Instance(self.instances.len() - 1)
    }
}

impl Host for World {
    type Object = Value;
    type Class = Name;
    type Name = Name;

    fn spell(&self, name: Dunder) -> Name {
        name.as_str()
    }

    fn class_of(&self, object: &Value) -> Name {
        if let Value::Instance(index) = object { self.instances[*index].0 } else { "object" }
    }

    fn kind(&self, _: &Value) -> Kind<Name> {
        Kind::Instance
    }

    fn mro(&self, class: &Name) -> impl Iterator<Item = Name> {
        self.classes[class].0.iter().copied()
    }

    fn declared(&self, class: &Name, name: &Name) -> Answer<Value> {
        self.classes[class].1.get(name).copied().into()
    }

    fn stored(&self, object: &Value, name: &Name) -> Answer<Value> {
        let Value::Instance(index) = object else { return Answer::Absent };
        self.instances[*index].1.get(name).copied().into()
    }

    fn instance_dict(&self, class: &Name) -> Answer<()> {
        (*class != "object").then_some(()).into()
    }

    fn is_immutable(&self, class: &Name) -> bool {
        *class == "object"
    }

    fn descriptor(&self, value: &Value) -> Descriptor {
        match value {
            Value::Function(_) => Descriptor::Function,
            Value::Property(_) => Descriptor::Property { settable: false, deletable: false },
            other => Descriptor::of_instance(self, &self.class_of(other)),
        }
    }

    /// `object` has no hooks in this world, so each one that is found is the program's.
    fn implementation(&self, _: &Name, _: &Definition<Self>) -> Implementation {
        Implementation::Python
    }
}

fn shapes() -> (World, Value) {
    let mut world = World::default();
    let shape = [("area", Value::Property("get_area")), ("draw", Value::Function("draw")), ("sides", Value::Number(0))];
    let defined = world.define("object", &[], &[]).and(world.define("Shape", &["object"], &shape)).and(world.define(
        "Square",
        &["Shape"],
        &[("sides", Value::Number(4))],
    ));
    defined.expect("single inheritance has an order");
    let square = world.instantiate("Square", &[("area", Value::Number(9)), ("colour", Value::Number(1))]);
    (world, square)
}

fn main() {
    let (world, square) = shapes();
    for name in ["area", "colour", "draw", "sides", "radius"] {
        let (read, write) = (attrium_lookup::get(&world, &square, &name), attrium_lookup::set(&world, &square, &name));
        let winner = read.winner.map(|winner| winner.value);
        println!("square.{name}: get is {:?} ({winner:?}), set is {:?}", read.outcome, write.outcome);
    }
}

#[cfg(test)]
mod tests {
    use attrium_lookup::{Binding, Outcome, Refusal, delete, get, set, special};

    use super::*;

    #[test]
    fn reads_follow_the_order_of_precedence() {
        let (world, square) = shapes();
        let outcomes = ["area", "colour", "draw", "sides", "radius"].map(|name| get(&world, &square, &name).outcome);
        let wanted = [
            Outcome::DataDescriptor,
            Outcome::Instance,
            Outcome::NonDataDescriptor,
            Outcome::ClassAttribute,
            Outcome::Missing,
        ];
        assert_eq!(outcomes, wanted);
        assert_eq!(get(&world, &square, &"draw").binding, Some(Binding::ToInstance));
        assert_eq!(get(&world, &square, &"sides").shadowed[0].owner, Some("Shape"));
    }

    #[test]
    fn writes_stop_at_a_data_descriptor() {
        let (world, square) = shapes();
        assert_eq!(set(&world, &square, &"area").outcome, Outcome::Refused(Refusal::ReadOnlyDescriptor));
        assert_eq!(set(&world, &square, &"sides").outcome, Outcome::Instance);
        assert_eq!(delete(&world, &square, &"sides").outcome, Outcome::Missing);
        assert_eq!(set(&world, &Value::Number(1), &"sides").outcome, Outcome::Refused(Refusal::NoDict));
    }

    #[test]
    fn special_methods_skip_the_instance_and_the_hooks() {
        let (mut world, _) = shapes();
        world.define("Lazy", &["object"], &[("__getattr__", Value::Function("load"))]).unwrap();
        let lazy = world.instantiate("Lazy", &[("__len__", Value::Function("count"))]);
        assert_eq!(get(&world, &lazy, &"__iter__").outcome, Outcome::Hook(Dunder::GetAttr));
        assert_eq!(special(&world, &lazy, &"__iter__").outcome, Outcome::Missing);
        assert_eq!(special(&world, &lazy, &"__len__").outcome, Outcome::Missing);
    }
}
