use super::{Mend, Report, rule};
use crate::project::Function;
use attrium_lookup::{Outcome, Refusal, Write};

use crate::facts::{Route, is_dunder};
use crate::project::{Class, Value};

rule! {
    /// With `__slots__` and no `__dict__`, an object can hold only the attributes that are listed.
    ///
    /// ```python
    /// class Timer:
    ///     __slots__ = ("start",)
    ///
    ///     def stop(self, now):
    ///         self.end = now
    /// ```
    "slots-undeclared-attribute", Error, Function(check),
    fix: "add the name to `__slots__`", mendable
}

fn check(function: Function<'_>, report: &mut Report) {
    for (event, access, _) in
        function.facts().writes().filter(|(_, access, _)| matches!(access.route, Route::Dot | Route::Base))
    {
        let Some((class, name)) = function.class_of(&access.on).zip(access.name()) else { continue };
        let refuses = |class: Class<'_>| {
            let instance = Value::Instance(class.id);
            let resolution = match access.route {
                Route::Dot => attrium_lookup::set(&class.project, &instance, &name),
                _ => attrium_lookup::write_past_hooks(&class.project, Write::Set, &instance, &name),
            };
            resolution.outcome == Outcome::Refused(Refusal::NoDict)
        };
        if class.instance_dict().is_absent()
            && !(is_dunder(name) && class.find(name).present().is_some())
            && refuses(class)
            && !function.catches(event, &["AttributeError"])
            && !(access.on.is_parameter(0) && class.is_completed_by(|it| !refuses(it)))
        {
            report.add(
                function,
                event.at,
                format!("`{}` has no slot `{name}` and no `__dict__`, so this raises AttributeError", class.name()),
            );
            // A name close to a slot is likelier a slip, and a first slot may clash with those of another base.
            let is_near = |it: Class<'_>| {
                it.slots()
                    .present()
                    .is_some_and(|slots| slots.iter().any(|slot| strsim::osa_distance(slot, name) <= name.len() / 3))
            };
            let is_plain = access.on.is_parameter(0)
                && !name.contains("__")
                && class.find(name).is_absent()
                && !class.ancestors().any(is_near);
            let has_slots = class.slots().present().is_some_and(|slots| slots.iter().any(|it| it != "__weakref__"));
            let is_safe = is_plain && has_slots && !class.may_have_slots_read();
            if let Some(slots) = class.body().facts().binding("__slots__").filter(|_| is_safe) {
                report.mend(Mend::AddSlot(slots.at, name.to_owned()));
            }
        }
    }
}
