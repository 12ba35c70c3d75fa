use super::{Mend, Report, rule};
use crate::facts::Action;
use crate::project::Class;

rule! {
    /// `__getattribute__` runs for every read, those that it makes itself included, even of `self.__dict__`.
    ///
    /// ```python
    /// class Counter:
    ///     def __getattribute__(self, name):
    ///         return self.__dict__[name]
    /// ```
    "getattribute-recursion", Error, Class(check),
    fix: "read through `super().__getattribute__(...)`", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(hook) = class.own_method("__getattribute__").filter(|_| !class.changes_class()) else { return };
    let mut reads = hook.facts().accesses().filter(|(_, access)| access.is_dotted(Action::Get, 0));
    if let Some((event, _)) = reads.find(|(event, access)| hook.repeats(event, [Some(&access.key), None])) {
        report.add(hook, event.at, "this read calls `__getattribute__` again, without end");
        report.mend(Mend::BypassHook);
    }
}
