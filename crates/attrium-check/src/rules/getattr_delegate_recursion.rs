use super::{Report, rule};
use crate::facts::{Act, Action, is_dunder};
use crate::project::Class;
use crate::project::{Accessors, Value};
use crate::term::Term;

rule! {
    /// `copy` and `pickle` make an empty object and then ask it for `__setstate__`. If `__getattr__` reads an
    /// attribute that is not there yet, it calls itself without end.
    ///
    /// ```python
    /// class Wrapper:
    ///     def __init__(self, inner):
    ///         self.inner = inner
    ///
    ///     def __getattr__(self, name):
    ///         return getattr(self.inner, name)
    /// ```
    "getattr-delegate-recursion", Warning, Class(check),
    fix: "raise `AttributeError` when `name` is the attribute that `__getattr__` itself needs"
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(hook) = class.own_method("__getattr__").filter(|hook| hook.receiver().is_some()) else { return };
    let probe = Term::text("__setstate__");
    for (event, access) in hook.facts().accesses().filter(|(_, access)| access.is_dotted(Action::Get, 0)) {
        let mut earlier = hook.facts().events.iter().take_while(|other| !std::ptr::eq(*other, event));
        let may_have_been_set = earlier.any(|other| match &other.act {
            Act::Access(it) => {
                it.action == Action::Set
                    && it.is_on(0)
                    && (it.key == access.key || it.name().is_none() || access.name().is_none())
            }
            Act::Call(call) => access.name().is_none() && call.mentions(0),
            _ => false,
        });
        let message = match access.name() {
            _ if may_have_been_set => continue,
            None if access.key.mentions(1) && hook.repeats(event, [Some(&access.key), None]) => {
                "this asks the object for a missing name again, so `__getattr__` calls itself without end".to_owned()
            }
            Some(name)
                if let Some(needed) = needed_attribute(class, name)
                    && hook.given(1, &probe).reaches(event, |_, open| !open.mentions(0) && !open.mentions(1))
                    && hook
                        .given(1, &Term::text(needed))
                        .reaches(event, |_, open| !open.mentions(0) && !open.mentions(1))
                    && !class.is_completed_by(|it| !is_copied_empty(it, needed))
                    && is_copied_empty(class, needed) =>
            {
                format!(
                    "on a copy or an unpickled object `{needed}` is not set yet, so `__getattr__` calls itself without end"
                )
            }
            _ => continue,
        };
        return report.add(hook, event.at, message);
    }
}

/// The instance attribute that reading `name` depends on.
fn needed_attribute<'a>(class: Class<'a>, name: &'a str) -> Option<&'a str> {
    match class.find(name).present().map(|found| found.value) {
        Some(Value::Property(Accessors([Some(Some(getter)), ..]))) => {
            let getter = class.function(getter).facts();
            getter.accesses().find(|(event, it)| event.guard.is_none() && it.is_dotted(Action::Get, 0))?.1.name()
        }
        _ => Some(name),
    }
    .filter(|name| !is_dunder(name))
}

fn is_copied_empty<'a>(class: Class<'a>, needed: &'a str) -> bool {
    let hooks = ["__reduce__", "__reduce_ex__", "__setstate__", "__new__", "__getattribute__"];
    let refuses_copies = class.method("__getstate__").is_some_and(|it| it.facts().returns().next().is_none());
    let found = class.find(needed);
    (found.is_absent() || found.present().is_some_and(|it| it.value == Value::Slot))
        && !refuses_copies
        && !hooks.iter().any(|hook| class.may_override(hook))
}
