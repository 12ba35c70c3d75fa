use super::{Mend, Report, rule};
use crate::facts::{Access, Action, MAX_CALL_DEPTH};
use crate::project::{Class, Function};
use crate::term::{Kind, Term};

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
    fix: "write through `super().__setattr__(...)`", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    for (name, action) in [("__setattr__", Action::Set), ("__delattr__", Action::Delete)] {
        let Some(hook) = class.own_method(name).filter(|_| !class.changes_class()) else { continue };
        for (event, access) in hook.facts().accesses().filter(|(_, access)| access.is_dotted(action, 0)) {
            if hook.repeats(event, [Some(&access.key), access.value.as_ref()]) {
                report.add(hook, event.at, format!("this calls `{name}` again, without end"));
                report.mend(Mend::BypassHook);
            }
        }
        for (call, callee, arguments) in hook.facts().calls() {
            let Some(helper) = helper(class, hook, callee, arguments) else { continue };
            let writes = certain(class, helper, action, MAX_CALL_DEPTH);
            if writes.iter().any(|access| hook.repeats(call, [Some(&access.key), Some(&access.key)])) {
                report.add(hook, call.at, format!("`{}` calls `{name}` again, without end", helper.facts().name));
            }
        }
    }
}

/// A method, or a function that is given the object first.
fn helper<'a>(class: Class<'a>, caller: Function<'a>, callee: &'a Term, arguments: &[Term]) -> Option<Function<'a>> {
    match callee.as_own_attribute() {
        Some(name) => class.method(name).filter(|it| it.receiver().is_some()),
        None if arguments.first()?.is_parameter(0)
            && !matches!(callee.kind(), Kind::Attribute(on, _) if matches!(on.kind(), Kind::Class(_))) =>
        {
            Some(class.function(caller.resolve(callee).function()?))
        }
        None => None,
    }
}

/// The writes that each call of the function makes, by itself or through its helpers.
fn certain<'a>(class: Class<'a>, function: Function<'a>, action: Action, depth: usize) -> Vec<&'a Access> {
    let facts = function.facts();
    let own =
        facts.accesses().filter(|(event, it)| event.guard.is_none() && it.is_dotted(action, 0) && it.name().is_some());
    let calls = facts.calls().filter(|(event, ..)| event.guard.is_none() && depth > 1).take(10);
    let helpers = calls.filter_map(|(_, callee, arguments)| helper(class, function, callee, arguments));
    own.map(|(_, it)| it).chain(helpers.flat_map(|it| certain(class, it, action, depth - 1))).collect()
}
