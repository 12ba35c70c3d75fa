use super::{Report, rule};
use crate::facts::{Action, Route};
use crate::project::Function;
use crate::project::{Class, Value};

rule! {
    /// Python calls `__get__` only for what it finds in a class. Stored on an instance, a descriptor or property is
    /// just a value.
    ///
    /// ```python
    /// class Circle:
    ///     def __init__(self, radius):
    ///         self.diameter = property(lambda self: radius * 2)
    /// ```
    "descriptor-on-instance", Error, Function(check),
    fix: "assign it in the class body"
}

fn check(function: Function<'_>, report: &mut Report) {
    for (event, access, value) in function.facts().writes().filter(|(_, access, _)| access.route != Route::Item) {
        let Some(holder) = function.class_of(&access.on) else { continue };
        let what = match function.resolve(value) {
            Value::Property(_) => "property",
            Value::CachedProperty(_) => "cached_property",
            Value::Instance(id) if is_only_a_descriptor(Class { id, ..holder }) => Class { id, ..holder }.name(),
            _ => continue,
        };
        let mut reads = holder.all_methods().chain([function]).flat_map(|method| method.facts().accesses());
        let is_used_as_object = reads.any(|(_, it)| {
            let is_through_it = it.on.as_attribute().is_some_and(|(_, name)| Some(name) == access.name());
            it.action == Action::Get && (is_through_it || matches!(it.name(), Some("__get__" | "__set__")))
        });
        let may_be_a_class = holder.has_unknown_base() && !function.facts().name.contains("init");
        let forwards = ["__get__", "__getattribute__", "__setattr__"].iter().any(|hook| holder.method(hook).is_some());
        let is_named_as_one = access
            .name()
            .is_some_and(|name| name.contains("descr") || name.ends_with("prop") || name.ends_with("property"));
        if !is_used_as_object && !is_named_as_one && !forwards && !may_be_a_class {
            report.add(
                function,
                event.at,
                format!("this {what} is stored on an instance, where Python never calls its `__get__`"),
            );
        }
    }
}

/// A class that has other uses may be meant for one of them.
fn is_only_a_descriptor(class: Class<'_>) -> bool {
    let is_other_use = |name: &str| {
        name == "__call__"
            || name == "__getattr__"
            || !(name.starts_with('_') || name.starts_with("valid") || name.starts_with("check"))
    };
    class.method("__get__").is_some()
        && !class.has_unknown_base()
        && !class.all_methods().any(|method| is_other_use(&method.facts().name))
}
