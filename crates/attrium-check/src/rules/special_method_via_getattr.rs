use super::{Report, rule};
use crate::project::Function;
use attrium_lookup::Outcome;

use crate::facts::Act;
use crate::project::{Class, Value};

rule! {
    /// Syntax such as `len(obj)` and `for x in obj` looks its special method up on the class, and never asks
    /// `__getattr__`.
    ///
    /// ```python
    /// class Wrapper:
    ///     items = []
    ///
    ///     def __getattr__(self, name):
    ///         return getattr(self.items, name)
    ///
    ///     def count(self):
    ///         return len(self)
    /// ```
    "special-method-via-getattr", Error, Function(check),
    fix: "define the special method on the wrapper"
}

fn check(function: Function<'_>, report: &mut Report) {
    for event in &function.facts().events {
        let Act::Needs(on, method) = &event.act else { continue };
        let Some(class) = function.class_of(on).filter(|class| class.method("__getattr__").is_some()) else { continue };
        let fallbacks: &[&str] = match *method {
            "__iter__" | "__reversed__" => &["__getitem__"],
            "__contains__" => &["__iter__", "__getitem__"],
            _ => &[],
        };
        let lacks = |class: Class<'_>| {
            let is_missing = |name| {
                attrium_lookup::special(&class.project, &Value::Instance(class.id), name).outcome == Outcome::Missing
            };
            // Special methods are often added in a loop.
            !class.may_be_patched() && is_missing(method) && fallbacks.iter().all(is_missing)
        };
        if lacks(class)
            && !function.catches(event, &["TypeError"])
            && !(on.is_parameter(0) && class.is_completed_by(|it| !lacks(it)))
        {
            report.add(
                function,
                event.at,
                format!(
                    "this raises TypeError: `{}` has no `{method}`, and `__getattr__` is not asked for it",
                    class.name()
                ),
            );
        }
    }
}
