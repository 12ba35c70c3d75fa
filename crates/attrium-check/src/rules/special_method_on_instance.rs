use super::special_methods::is_special;
use super::{Report, rule};
use crate::facts::{Action, Route};
use crate::project::Function;
use crate::project::{Class, Value};
use crate::term::Term;

rule! {
    /// Syntax such as `obj()`, `len(obj)` and `obj + 1` looks its special method up on the class. One that is stored
    /// on the instance is ignored.
    ///
    /// ```python
    /// class Greeter:
    ///     def __init__(self):
    ///         self.__call__ = lambda: "hello"
    /// ```
    "special-method-on-instance", Error, Function(check),
    fix: "define the method on the class, and have it call an ordinary attribute"
}

fn check(function: Function<'_>, report: &mut Report) {
    for (event, access, _) in function.facts().writes().filter(|(_, access, _)| access.route != Route::Item) {
        let Some(name) = access.key.alternatives().into_iter().filter_map(Term::as_text).find(|name| is_special(name))
        else {
            continue;
        };
        let Some(class) = function.class_of(&access.on) else { continue };
        let is_honoured = |class: Class<'_>| {
            let reads = class.all_methods().chain([function]).flat_map(|method| method.facts().accesses());
            let is_read_by_hand = reads
                .filter(|(_, it)| it.action == Action::Get)
                .any(|(_, it)| it.name() == Some(name) && (it.is_on(0) || it.on == access.on));
            is_read_by_hand
                || class.has_unknown_base()
                || class.method("__setattr__").is_some()
                || (class.derives_from("types.ModuleType") && ["__getattr__", "__dir__"].contains(&name))
                || class
                    .find(name)
                    .present()
                    .is_some_and(|found| !matches!(found.value, Value::Function(_) | Value::External(_)))
        };
        if !is_honoured(class) && !class.descendants().any(|it| it.derives_from("type")) {
            report.add(function, event.at, format!("Python looks `{name}` up on the class, so this one is ignored"));
        }
    }
}
