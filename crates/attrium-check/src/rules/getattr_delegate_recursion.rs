use super::{Mend, Report, rule};
use crate::facts::{Access, Act, Action, Event, Route, is_dunder};
use crate::flow::{ATTRIBUTE_ERROR, Failure, Given};
use crate::project::{Accessors, Base, Class, Function, Value};
use crate::term::{Kind, Term};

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
    fix: "raise `AttributeError` when `name` is the attribute that `__getattr__` itself needs", mendable
}

const RECURSION: Base = Base::Builtin("RecursionError");

/// The reads that lead back to the hook: any properties first, then the attribute that is not set.
struct Cycle<'a> {
    names: Vec<&'a str>,
    /// Whether refusing these names ends it, and takes away nothing that the hook serves.
    is_direct: bool,
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(hook) = class.own_method("__getattr__").filter(|hook| hook.receiver().is_some()) else { return };
    let Some(parameter) = hook.facts().parameters.get(1) else { return };
    let given = hook.given(1, &Term::text("__setstate__")).of_unknown_name();
    for (event, access) in hook.facts().accesses().filter(|(_, it)| it.is_dotted(Action::Get, 0) && it.name().is_none())
    {
        if access.key.mentions(1)
            && !may_have_been_set(&given, event, access)
            && hook.repeats(event, [Some(&access.key), None])
        {
            let message = "this asks the object for a missing name again, so `__getattr__` calls itself without end";
            return report.add(hook, event.at, message);
        }
    }
    let uses_hook = |it: &Class<'_>| it.method("__getattr__").is_some_and(|found| found.id == hook.id);
    for concrete in class.concrete_family().filter(uses_hook).filter(|it| is_copied_empty(*it)).take(5) {
        let failures = run(&given.clone().on_empty(concrete), hook, &[]);
        if let Some(Failure { at, detail: Some(Cycle { names, is_direct }), .. }) =
            failures.iter().find(|it| it.error == RECURSION)
        {
            let needed = names[names.len() - 1];
            report.add(hook, *at, format!("on a copy or an unpickled object `{needed}` is not set yet, so `__getattr__` calls itself without end"));
            let test = if let [only] = names[..] {
                format!("== \"{only}\"")
            } else {
                format!("in (\"{}\")", names.join("\", \""))
            };
            if *is_direct && names.iter().all(|name| name.chars().all(|it| it == '_' || it.is_alphanumeric())) {
                report.mend(Mend::Prepend(
                    hook.facts().at,
                    format!("if {parameter} {test}:\n\traise AttributeError({parameter})"),
                ));
            }
            return;
        }
    }
}

/// `asked` are the names that the hook is in the middle of looking for.
fn run<'a>(given: &Given<'a>, hook: Function<'a>, asked: &[&'a str]) -> Vec<Failure<Cycle<'a>>> {
    given.failures(&|given, event| {
        let Act::Access(access) = &event.act else { return None };
        let is_read = access.action == Action::Get && access.route == Route::Dot && given.is_object(&access.on);
        let name = access.name().filter(|name| is_read && !is_dunder(name))?;
        if !given.may_reach(event) || may_have_been_set(given, event, access) {
            return None;
        }
        read(given, hook, asked, name).filter(|(error, _)| !access.is_lenient || *error != ATTRIBUTE_ERROR)
    })
}

/// What reading the name raises on an empty object.
fn read<'a>(
    given: &Given<'a>,
    hook: Function<'a>,
    asked: &[&'a str],
    name: &'a str,
) -> Option<(Base, Option<Cycle<'a>>)> {
    const DEEPEST: usize = 3;
    let outcome = |failures: Vec<Failure<Cycle<'a>>>| {
        failures.into_iter().find(|it| it.error == RECURSION || it.is_certain).map(|it| (it.error, it.detail))
    };
    let (found, mut names) = (given.class?.find(name), vec![name]);
    match (found.is_absent(), found.present().map(|it| it.value)) {
        (true, _) | (_, Some(Value::Slot)) => {}
        (_, Some(Value::Property(Accessors([Some(Some(getter)), ..])) | Value::CachedProperty(Some(getter)))) => {
            let inner = given.entering(getter, &[Kind::Parameter(given.object?).into()])?;
            match outcome(run(&inner, hook, asked))? {
                (RECURSION, Some(cycle)) => {
                    names.extend(cycle.names);
                    return Some((RECURSION, Some(Cycle { names, ..cycle })));
                }
                // Python goes on to the hook, with the property's name.
                (ATTRIBUTE_ERROR, _) => {}
                (other, _) => return Some((other, None)),
            }
        }
        _ => return None,
    }
    if asked.contains(&name) {
        return Some((RECURSION, Some(Cycle { names, is_direct: asked.last() == Some(&name) })));
    }
    let again = (asked.len() < DEEPEST).then(|| run(&given.asking(hook, name), hook, &[asked, &[name]].concat()))?;
    outcome(again).map(|(error, cycle)| {
        (error, cycle.map(|it| Cycle { is_direct: it.is_direct && it.names.contains(&name), names }))
    })
}

fn may_have_been_set(given: &Given<'_>, event: &Event, access: &Access) -> bool {
    let sets = |it: &Access| {
        it.action == Action::Set
            && it.route != Route::Item
            && (it.key == access.key || it.name().is_none() || access.name().is_none())
    };
    given.function.facts().before(event).any(|other| match &other.act {
        Act::Access(it) => sets(it) && given.is_object(&it.on),
        Act::Call(call) if access.name().is_none() => call.mentions(0),
        Act::Call(call) if let Kind::Call(callee, _) = call.kind() => {
            let helper = callee
                .as_attribute()
                .filter(|(on, _)| given.is_object(on))
                .and_then(|(_, name)| given.class?.method(name));
            helper.is_some_and(|helper| helper.facts().accesses().any(|(_, it)| sets(it) && it.is_on(0)))
        }
        _ => false,
    })
}

fn is_copied_empty(class: Class<'_>) -> bool {
    let hooks = ["__reduce__", "__reduce_ex__", "__setstate__", "__getattribute__"];
    let refuses_copies = class.method("__getstate__").is_some_and(|it| it.facts().returns().next().is_none());
    let sets_up =
        class.ancestors().any(|it| it.facts().members.contains_key("__new__")) || class.derives_from("threading.local");
    !refuses_copies && !sets_up && !hooks.iter().any(|hook| class.may_override(hook))
}
