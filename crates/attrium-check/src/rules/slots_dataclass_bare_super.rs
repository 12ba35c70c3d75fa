use super::{Mend, Report, rule};
use crate::project::Class;

rule! {
    /// `@dataclass(slots=True)` builds a second class. Before Python 3.14 a bare `super()` still refers to the first,
    /// and raises `TypeError`.
    ///
    /// ```python
    /// from dataclasses import dataclass
    ///
    ///
    /// @dataclass(slots=True)
    /// class Item:
    ///     def __repr__(self):
    ///         return super().__repr__()
    /// ```
    "slots-dataclass-bare-super", Error, Class(check),
    fix: "name the class: `super(Name, self)`", mendable, versions: 0..=13
}

fn check(class: Class<'_>, report: &mut Report) {
    for method in class.methods().filter(|_| class.is_slotted_dataclass()) {
        for (event, _) in method
            .facts()
            .supers()
            .filter(|(event, arguments)| arguments.is_empty() && !method.catches(event, &["TypeError"]))
        {
            report.add(
                method,
                event.at,
                format!("before Python 3.14 this raises TypeError, since `slots=True` replaces `{}`", class.name()),
            );
            let is_global = class.project.modules[class.id.0]
                .facts
                .globals
                .get(class.name())
                .is_some_and(|it| *it.kind() == crate::term::Kind::Class(class.id.1));
            if let Some(first) = method.facts().parameters.first().filter(|_| is_global) {
                report.mend(Mend::Super(format!("super({}, {first})", class.name())));
            }
        }
    }
}
