use super::{Report, rule};
use crate::project::Class;
use crate::project::Value;

rule! {
    /// `functools.cached_property` keeps its result in the instance's `__dict__`, which `__slots__` takes away.
    ///
    /// ```python
    /// from functools import cached_property
    ///
    ///
    /// class Text:
    ///     __slots__ = ("body",)
    ///
    ///     @cached_property
    ///     def words(self):
    ///         return self.body.split()
    /// ```
    "slots-cached-property", Error, Class(check),
    fix: "add `\"__dict__\"` to `__slots__`, or cache in a slot by hand"
}

fn check(class: Class<'_>, report: &mut Report) {
    if !class.instance_dict().is_absent() || class.is_completed_by(|it| !it.instance_dict().is_absent()) {
        return;
    }
    for owner in class.ancestors() {
        for binding in &owner.body().facts().bindings {
            if let Some(Value::CachedProperty(getter)) = class.find(&binding.name).present().map(|found| found.value)
                && matches!(owner.resolve(&binding.value), Value::CachedProperty(own) if own == getter)
            {
                let decorator = getter.and_then(|getter| owner.function(getter).facts().decorators.first());
                report.add(
                    owner.body(),
                    decorator.map_or(binding.at, |(_, at)| *at),
                    format!("reading `{}` raises TypeError, since the instance has no `__dict__`", binding.name),
                );
            }
        }
    }
}
