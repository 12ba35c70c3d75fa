use super::{Report, rule};
use crate::project::Class;
use crate::project::Value;

rule! {
    /// From Python 3.13 `classmethod` no longer wraps `property`, so reading the name gives a bound method and not
    /// the value.
    ///
    /// ```python
    /// class Report:
    ///     @classmethod
    ///     @property
    ///     def title(cls):
    ///         return cls.__name__
    /// ```
    "classmethod-property-chain", Error, Class(check),
    fix: "put the property on a metaclass, or make it a plain `classmethod` and call it"
}

fn check(class: Class<'_>, report: &mut Report) {
    for binding in class.body().facts().bindings.iter().filter(|binding| !binding.is_conditional) {
        if let Value::ClassMethod(inner) = class.resolve(&binding.value)
            && matches!(*inner, Value::Property(_) | Value::CachedProperty(_))
        {
            let decorators = class
                .methods()
                .filter(|method| method.facts().at == binding.at)
                .flat_map(|method| &method.facts().decorators);
            let at = decorators
                .filter(|(it, _)| class.resolve(it).is_external("classmethod"))
                .last()
                .map_or(binding.at, |(_, at)| *at);
            report.add(
                class.body(),
                at,
                format!(
                    "from Python 3.13 `{}.{}` is a bound method, not the property's value",
                    class.name(),
                    binding.name
                ),
            );
        }
    }
}
