use super::{Report, rule};
use crate::facts::Action;
use crate::project::Class;

rule! {
    /// `__setattr__` runs for every assignment, those that it makes itself included. The same goes for `__delattr__`.
    ///
    /// ```python
    /// class Audited:
    ///     def __setattr__(self, name, value):
    ///         self.last_change = name
    ///         super().__setattr__(name, value)
    /// ```
    "setattr-recursion", Error, Class(check),
    fix: "write through `super().__setattr__(...)`"
}

fn check(class: Class<'_>, report: &mut Report) {
    for (name, action) in [("__setattr__", Action::Set), ("__delattr__", Action::Delete)] {
        let Some(hook) = class.own_method(name).filter(|_| !class.changes_class()) else { continue };
        for (event, access) in hook.facts().accesses().filter(|(_, access)| access.is_dotted(action, 0)) {
            if hook.repeats(event, [Some(&access.key), access.value.as_ref()]) {
                report.add(hook, event.at, format!("this calls `{name}` again, without end"));
            }
        }
        for (call, callee, _) in hook.facts().calls() {
            let Some(helper) =
                callee.as_own_attribute().and_then(|name| class.method(name)).filter(|it| it.receiver().is_some())
            else {
                continue;
            };
            let mut certain = helper
                .facts()
                .accesses()
                .filter(|(event, it)| event.guard.is_none() && it.is_dotted(action, 0) && it.name().is_some());
            if certain.any(|(_, access)| hook.repeats(call, [Some(&access.key), Some(&access.key)])) {
                report.add(hook, call.at, format!("`{}` calls `{name}` again, without end", helper.facts().name));
            }
        }
    }
}
