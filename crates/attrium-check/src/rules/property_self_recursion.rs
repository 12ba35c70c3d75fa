use super::{Report, rule};
use crate::facts::Action;
use crate::project::Class;
use crate::project::{Accessors, Value};

rule! {
    /// The property's accessor uses the property itself instead of the attribute behind it, so it calls itself
    /// without end.
    ///
    /// ```python
    /// class Oven:
    ///     @property
    ///     def heat(self):
    ///         return self._heat
    ///
    ///     @heat.setter
    ///     def heat(self, value):
    ///         self.heat = value
    /// ```
    "property-self-recursion", Error, Class(check),
    fix: "keep the value under another name, such as `self._name`"
}

fn check(class: Class<'_>, report: &mut Report) {
    for (name, member) in &class.facts().members {
        let accessors = match class.resolve(member) {
            Value::Property(Accessors(accessors)) => accessors.map(Option::flatten),
            Value::CachedProperty(getter) => [getter, None, None],
            _ => continue,
        };
        for ((accessor, action), role) in
            accessors.into_iter().zip([Action::Get, Action::Set, Action::Delete]).zip(Accessors::DECORATORS)
        {
            let Some(accessor) = accessor.map(|id| class.function(id)) else { continue };
            let uses = accessor.facts().accesses().filter(|(_, access)| access.is_on(0) && access.name() == Some(name));
            // A cached property stops being called once the instance has the name.
            let mut uses = uses.take_while(|(_, access)| {
                access.action != Action::Set || !matches!(class.resolve(member), Value::CachedProperty(_))
            });
            if let Some((event, _)) = uses.find(|(event, it)| {
                it.meets_descriptors(action, 0) && accessor.repeats(event, [it.value.as_ref(), None])
            }) {
                report.add(accessor, event.at, format!("the {role} of `{name}` calls itself here, without end"));
            }
        }
    }
}
