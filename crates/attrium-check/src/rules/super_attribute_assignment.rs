use super::{Report, rule};
use crate::facts::{Action, Route};
use crate::project::Function;
use crate::term::Kind;

rule! {
    /// `super()` forwards reads alone. Assigning or deleting through it raises `AttributeError`, even where the base
    /// has a property.
    ///
    /// ```python
    /// class Base: ...
    ///
    ///
    /// class Child(Base):
    ///     def rename(self, value):
    ///         super().name = value
    /// ```
    "super-attribute-assignment", Error, Function(check),
    fix: "call the base's descriptor, `Base.name.__set__(self, value)`, or `super().__setattr__(\"name\", value)`"
}

fn check(function: Function<'_>, report: &mut Report) {
    for (event, access) in function.facts().accesses() {
        if access.action != Action::Get
            && access.route == Route::Dot
            && matches!(access.on.kind(), Kind::Super(_))
            && !function.catches(event, &["AttributeError"])
        {
            report.add(function, event.at, "`super()` forwards only reads, so this raises AttributeError");
        }
    }
}
