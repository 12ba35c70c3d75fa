//! Parsed source, as `attrium-lookup` sees it.

use attrium_lookup::{Answer, Definition, Descriptor, Dunder, Host, Implementation, Kind, Protocol};

use super::builtins::Member;
use super::{Accessors, Base, Class, Id, Project, Value, builtins};

impl<'a> Host for &'a Project {
    type Object = Value;
    type Class = Base;
    type Name = &'a str;

    fn spell(&self, name: Dunder) -> &'a str {
        name.as_str()
    }

    fn class_of(&self, object: &Value) -> Base {
        if let Value::Instance(id) = object { Base::Source(*id) } else { Base::Unknown(Id(0, 0), usize::MAX) }
    }

    fn kind(&self, _: &Value) -> Kind<Base> {
        Kind::Instance
    }

    fn mro(&self, class: &Base) -> impl Iterator<Item = Base> {
        let order = if let Base::Source(id) = class { self.hierarchy.orders[id].as_slice() } else { &[] };
        order.iter().copied().chain(order.is_empty().then_some(*class))
    }

    fn declared(&self, class: &Base, name: &&'a str) -> Answer<Value> {
        match *class {
            Base::Source(id) => Class { project: self, id }.declares(name),
            Base::Builtin(class) => match builtins::declares(class, name) {
                Answer::Present(member) => Answer::Present(match member {
                    Member::ReadOnlyProperty => Value::Property(Accessors([Some(None), None, None])),
                    Member::Slot => Value::Slot,
                    Member::None => Value::None,
                    Member::Other => Value::External(format!("{class}.{name}")),
                }),
                Answer::Absent => Answer::Absent,
                Answer::Unknown => Answer::Unknown,
            },
            Base::Unknown(..) => Answer::Unknown,
        }
    }

    /// Source does not tell what an instance holds at a given moment.
    fn stored(&self, _: &Value, _: &&'a str) -> Answer<Value> {
        Answer::Unknown
    }

    fn instance_dict(&self, class: &Base) -> Answer<()> {
        let answers = self.mro(class).map(|base| match base {
            Base::Source(id) => Class { project: self, id }.adds_dict(),
            Base::Builtin(name) => builtins::has_instance_dict(name).then_some(()).into(),
            Base::Unknown(..) => Answer::Unknown,
        });
        answers.fold(
            Answer::Absent,
            |so_far, next| if so_far == Answer::Present(()) || next.is_absent() { so_far } else { next },
        )
    }

    fn is_immutable(&self, class: &Base) -> bool {
        matches!(class, Base::Builtin(_))
    }

    fn descriptor(&self, value: &Value) -> Descriptor {
        match value {
            Value::Function(_) => Descriptor::Function,
            Value::Instance(id) => Descriptor::of_instance(self, &Base::Source(*id)),
            Value::Property(Accessors([_, set, delete])) => {
                Descriptor::Property { settable: set.is_some(), deletable: delete.is_some() }
            }
            Value::CachedProperty(_) => Descriptor::Custom { get: true, set: false, delete: false },
            Value::ClassMethod(_) => Descriptor::ClassMethod,
            Value::StaticMethod(_) => Descriptor::StaticMethod,
            Value::Slot => Descriptor::Slot { writable: true },
            Value::None => Descriptor::None,
            Value::Plain | Value::Class(_) | Value::Module(..) => Descriptor::Plain,
            Value::External(_) | Value::Made(_) | Value::Unknown => Descriptor::Unknown,
        }
    }

    fn implementation(&self, _: &Base, hook: &Definition<Self>) -> Implementation {
        match &hook.value {
            Value::External(name) if name.starts_with("object.") => Implementation::Builtin(Protocol::Object),
            Value::External(_) => Implementation::Native,
            _ => Implementation::Python,
        }
    }
}
