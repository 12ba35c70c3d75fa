use super::{Mend, Report, rule};
use crate::project::Base;
use crate::project::Class;
use crate::term::Kind;

rule! {
    /// `object` has no `__getattr__`. If no base defines one, `super().__getattr__(name)` fails with an error that
    /// hides the missing name.
    ///
    /// ```python
    /// class Settings:
    ///     def __getattr__(self, name):
    ///         return super().__getattr__(name)
    /// ```
    "super-getattr-missing", Warning, Class(check),
    fix: "write `raise AttributeError(name)`, or call `super().__getattribute__(name)`", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    let lacks_it = |real: Class<'_>| {
        attrium_lookup::find_after(&class.project, &Base::Source(real.id), &Base::Source(class.id), &"__getattr__")
            .is_absent()
    };
    for method in class.methods() {
        for (event, access) in
            method.facts().accesses().filter(|(_, it)| it.name() == Some("__getattr__") && !it.is_lenient)
        {
            let is_absent = match access.on.kind() {
                Kind::Super(arguments) if arguments.first().is_none_or(|it| *it.kind() == Kind::Class(class.id.1)) => {
                    lacks_it(class) && !class.is_completed_by(|it| !lacks_it(it))
                }
                _ => ["object", "dict", "type"].iter().any(|name| method.resolve(&access.on).is_external(name)),
            };
            let is_probed = method.facts().accesses().any(|(_, it)| it.is_lenient && it.name() == Some("__getattr__"));
            let is_seen = method.fate(event, Base::Builtin("AttributeError")).is_some_and(|(_, from)| from == event.at);
            if is_absent && !is_probed && is_seen {
                report.add(
                    method,
                    event.at,
                    "no base has a `__getattr__`, so the error names that instead of the missing attribute",
                );
                report.mend(Mend::Rename("__getattribute__".to_owned()));
            }
        }
    }
}
