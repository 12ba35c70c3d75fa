use super::{Report, rule};
use crate::facts::Route;
use crate::project::Function;
use crate::project::Value;

rule! {
    /// Only a function that is found in a class is bound to the instance. One that is stored on the instance never
    /// receives `self`.
    ///
    /// ```python
    /// def loud(self):
    ///     return self.text.upper()
    ///
    ///
    /// class Sign:
    ///     def read(self):
    ///         return self.text
    ///
    ///     def amplify(self):
    ///         self.read = loud
    /// ```
    "unbound-function-on-instance", Error, Function(check),
    fix: "bind it first, with `types.MethodType(function, obj)`"
}

fn check(function: Function<'_>, report: &mut Report) {
    for (event, access, value) in function.facts().writes().filter(|(_, access, _)| access.route != Route::Item) {
        let Some((class, name)) = function.class_of(&access.on).zip(access.name()) else { continue };
        let Value::Function(id) = function.resolve(value) else { continue };
        let stored = class.function(id).facts();
        let users = || {
            class.all_methods().chain(class.descendants().flat_map(crate::project::Class::methods)).chain([function])
        };
        let calls = || {
            users()
                .flat_map(|user| user.facts().calls())
                .filter(|(_, callee, _)| callee.as_attribute().is_some_and(|(_, it)| it == name))
        };
        let passes_instance =
            calls().any(|(_, callee, arguments)| arguments.first() == callee.as_attribute().map(|(on, _)| on));
        let is_one_short = stored.parameters.first().is_some_and(|it| it == "self")
            && calls().any(|(.., arguments)| arguments.len() + 1 == stored.required);
        let replaces_method = class.method(name).is_some_and(|method| {
            let has_same_shape =
                method.facts().required == stored.required && !stored.takes_more && !method.facts().takes_more;
            stored.required > 0 && (has_same_shape || stored.parameters[0] == "self")
        });
        let is_intercepted = class.method("__setattr__").is_some()
            || class
                .find(name)
                .present()
                .is_some_and(|it| it.descriptor.intercepts_writes() && it.value != Value::Slot);
        if (replaces_method || is_one_short) && !passes_instance && !is_intercepted && !crate::facts::is_dunder(name) {
            report.add(
                function,
                event.at,
                format!(
                    "a function on an instance is not bound, so `{name}` is called without `{}`",
                    stored.parameters[0]
                ),
            );
        }
    }
}
