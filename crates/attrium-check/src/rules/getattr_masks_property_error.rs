use super::{Report, rule};
use crate::facts::{Act, Action, Event, Route, is_dunder};
use crate::flow::ATTRIBUTE_ERROR;
use crate::project::{Accessors, Class, Function, Value};
use crate::term::{Kind, Term};

rule! {
    /// When a property raises `AttributeError`, Python drops that error and calls `__getattr__` with the property's
    /// name. The user is told that the property does not exist, and never sees the cause.
    ///
    /// ```python
    /// class Meter:
    ///     @property
    ///     def level(self):
    ///         return self.gauge.level
    ///
    ///     def __getattr__(self, name):
    ///         raise AttributeError(f"no reading called {name}")
    /// ```
    "getattr-masks-property-error", Warning, Class(check),
    fix: "end `__getattr__` with `return super().__getattribute__(name)`, which runs the property again and lets its error out"
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(hook) = class.method("__getattr__").filter(|hook| hook.facts().is_detailed && !retries(*hook)) else {
        return;
    };
    for (name, member) in &class.facts().members {
        let (Value::Property(Accessors([Some(Some(getter)), ..])) | Value::CachedProperty(Some(getter))) =
            class.resolve(member)
        else {
            continue;
        };
        let getter = class.function(getter);
        let cause = |event: &Event| match &event.act {
            Act::Access(it) if it.is_dotted(Action::Get, 0) && !it.is_lenient && event.guard.is_none() => {
                let needed = it.name().filter(|needed| is_never_set(class, needed) && refuses(hook, needed, false))?;
                Some(format!("nothing sets `{needed}`"))
            }
            // With no message of its own, it is a way to hand over to the hook.
            Act::Raise(error) if getter.error_class(error) == ATTRIBUTE_ERROR && has_message(error, name) => {
                Some("this error is dropped".to_owned())
            }
            _ => None,
        };
        let mut causes = getter.facts().events.iter().filter_map(|event| Some((event, cause(event)?)));
        if let Some((event, cause)) = causes.find(|(event, _)| !getter.catches(event, &["AttributeError"]))
            && refuses(hook, name, true)
        {
            report.add(getter, event.at, format!("{cause}, and `__getattr__` then reports `{name}` itself as missing"));
        }
    }
}

/// Whether the hook asks the class or the usual lookup again.
fn retries(hook: Function<'_>) -> bool {
    hook.facts().accesses().any(|(_, it)| {
        it.key.mentions(1)
            && (it.route == Route::Base
                || it.on.contains(&|part| matches!(part.kind(), Kind::ClassOf(_) | Kind::Class(_))))
    })
}

fn has_message(error: &Term, name: &str) -> bool {
    let is_sentence = |it: &Term| match it.kind() {
        Kind::Text(text) => text.contains(' ') && text != name && !text.contains("has no attribute"),
        other => matches!(other, Kind::Literal(_)),
    };
    matches!(error.kind(), Kind::Call(_, arguments) if arguments.iter().any(|it| it.contains(&is_sentence)))
}

/// Whether the hook raises for the name. Unless `is_unknown`, any mapping that it asks may have the name.
fn refuses(hook: Function<'_>, name: &str, is_unknown: bool) -> bool {
    let given = hook.given(1, &Term::text(name));
    let given = if is_unknown { given.of_unknown_name() } else { given };
    let may_return = !is_unknown && hook.facts().returns().any(|(event, _)| given.reaches(event, |_, _| true));
    !may_return
        && given.failures::<()>(&|_, _| None).last().is_some_and(|it| it.is_certain && it.error == ATTRIBUTE_ERROR)
}

fn is_never_set<'a>(class: Class<'a>, name: &'a str) -> bool {
    let may_set = |facts: &crate::facts::Facts| {
        let mut writes = facts.functions.iter().flat_map(crate::facts::FunctionFacts::writes);
        writes.any(|(_, it, _)| it.route != Route::Item && it.name().is_none_or(|own| own == name || own == "__dict__"))
    };
    let lacks = |it: Class<'a>| {
        it.find(name).is_absent() && !it.has_field(name) && !it.facts().annotated.iter().any(|own| own == name)
    };
    !is_dunder(name)
        && class.ancestors().chain(class.descendants()).all(lacks)
        && class.order().len() == class.ancestors().count() + 1
        && class.concrete_family().next().is_some()
        && !class.family_files().any(may_set)
}
