use super::special_methods::{is_wrapper, lacks};
use super::{Report, rule};
use crate::facts::Act;
use crate::project::Function;

rule! {
    /// Syntax such as `len(obj)` and `for x in obj` looks its special method up on the class, and never asks
    /// `__getattr__` or `__getattribute__`.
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
        let Some(class) = function.class_of(on).filter(|class| is_wrapper(*class)) else { continue };
        let hook = if class.method("__getattr__").is_some() { "__getattr__" } else { "__getattribute__" };
        if lacks(class, method)
            && !function.catches(event, &["TypeError"])
            && !(on.is_parameter(0) && class.is_completed_by(|it| !lacks(it, method)))
        {
            report.add(
                function,
                event.at,
                format!(
                    "this raises TypeError: `{}` has no `{method}`, and `{hook}` is not asked for it",
                    class.name()
                ),
            );
        }
    }
}
