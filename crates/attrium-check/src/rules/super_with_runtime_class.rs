use super::{Mend, Report, rule};
use crate::project::Function;
use crate::term::Kind;

rule! {
    /// `super(type(self), self)` starts after the object's class, not the one that the method is in. For a subclass
    /// that is this same method again, without end.
    ///
    /// ```python
    /// class Base:
    ///     def __init__(self):
    ///         super(self.__class__, self).__init__()
    /// ```
    "super-with-runtime-class", Warning, Function(check),
    fix: "write `super()`", mendable
}

fn check(function: Function<'_>, report: &mut Report) {
    let facts = function.facts();
    for (event, arguments) in facts.supers() {
        let [first, second] = arguments else { continue };
        let calls_namesake = || {
            facts.accesses().any(|(_, it)| {
                it.name() == Some(&facts.name) && matches!(it.on.kind(), Kind::Super(its) if **its == *arguments)
            })
        };
        let is_wrong = match first.kind() {
            Kind::ClassOf(of) => {
                of.is_parameter(0)
                    && (of == second || first == second)
                    && (facts.owner.is_some() || facts.parameters[0] == "self")
            }
            Kind::Parameter(0) => first == second && function.is_class_method() && calls_namesake(),
            _ => false,
        };
        if is_wrong {
            report.add(
                function,
                event.at,
                "for a subclass this `super` starts in the wrong place, and the method can call itself without end",
            );
            // A decorator may replace the class, and then a bare `super()` refers to the old one.
            if second.is_parameter(0)
                && function.class().is_some_and(|it| !it.has_unknown_decorator() && !it.is_slotted_dataclass())
            {
                report.mend(Mend::Super("super()".to_owned()));
            }
        }
    }
}
