use super::descriptors::{Field, fields_of};
use super::{Report, rule};
use crate::facts::Action;
use crate::project::Class;
use crate::term::{Kind, Term, argument};

rule! {
    /// The descriptor reads or writes the instance under its own public name, which calls the descriptor again.
    ///
    /// ```python
    /// class Upper:
    ///     def __set_name__(self, owner, name):
    ///         self.name = name
    ///
    ///     def __set__(self, obj, value):
    ///         setattr(obj, self.name, value.upper())
    /// ```
    "descriptor-self-recursion", Error, Class(check),
    fix: "use `obj.__dict__[self.name]`, or a private name"
}

fn check(class: Class<'_>, report: &mut Report) {
    let is_given_name = |key: &Term| {
        let values = key.as_own_attribute().map(|name| class.values_of(name)).unwrap_or_default();
        let mut real = values.iter().filter(|(_, value)| !value.is_constant()).peekable();
        real.peek().is_some()
            && real.all(|(method, value)| method.facts().name == "__set_name__" && value.is_parameter(2))
    };
    find(class, &is_given_name, report);
    for field in fields_of(class) {
        find(field.descriptor, &|key| spelled_out(&field, key) == Some(field.name), report);
    }
}

/// The key, where it is a literal or an argument of the constructor.
fn spelled_out<'a>(field: &Field<'a>, key: &'a Term) -> Option<&'a str> {
    key.as_text().or_else(|| {
        let [(init, value)] = field.descriptor.values_of(key.as_own_attribute()?)[..] else { return None };
        let (Kind::Parameter(index @ 1..), "__init__") = (value.kind(), init.facts().name.as_str()) else {
            return None;
        };
        field.descriptor.method("__init__").filter(|outermost| outermost.id == init.id)?;
        argument(field.arguments, usize::from(*index) - 1, init.facts().parameters.get(usize::from(*index))?)?.as_text()
    })
}

fn find<'a>(descriptor: Class<'a>, is_own_name: &dyn Fn(&'a Term) -> bool, report: &mut Report) {
    for (hook, action) in [("__get__", Action::Get), ("__set__", Action::Set), ("__delete__", Action::Delete)] {
        let Some(method) = descriptor.method(hook) else { continue };
        // With no `__set__`, a value that has just been stored hides the descriptor.
        let is_hidden_by_value = !descriptor.may_override("__set__") && !descriptor.may_override("__delete__");
        for (event, access) in
            method.facts().accesses().filter(|(_, access)| access.is_on(1) && is_own_name(&access.key))
        {
            if access.action == Action::Set && action == Action::Get && is_hidden_by_value {
                break;
            }
            if access.meets_descriptors(action, 1) && method.repeats(event, [None, access.value.as_ref()]) {
                report.add(
                    method,
                    event.at,
                    format!("this uses the descriptor's own name, so `{hook}` calls itself without end"),
                );
            }
        }
    }
}
