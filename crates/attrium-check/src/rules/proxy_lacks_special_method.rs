use super::errors::class_held;
use super::special_methods::{is_wrapper, lacks};
use super::{Report, rule};
use crate::facts::{Act, Event};
use crate::project::{Class, Function, Value};
use crate::term::{Kind, Term};

rule! {
    /// A wrapper has taken the place of another object, and code that was written for that object uses syntax on it.
    /// Syntax asks the class and never `__getattr__`, so it raises `TypeError`.
    ///
    /// ```python
    /// class Counted:
    ///     def __init__(self, file):
    ///         self.__dict__["file"] = file
    ///
    ///     def __getattr__(self, name):
    ///         return getattr(self.__dict__.get("file"), name)
    ///
    ///
    /// class Reader:
    ///     def __init__(self, file):
    ///         self.file = Counted(file)
    ///
    ///     def lines(self):
    ///         return [line for line in self.file]
    /// ```
    "proxy-lacks-special-method", Error, Function(check),
    fix: "define the special method on the wrapper, or derive it from `attrium.Proxy`"
}

fn check(function: Function<'_>, report: &mut Report) {
    for event in &function.facts().events {
        let mut judge = |class: Option<Class<'_>>, method: &'static str| {
            if let Some(class) =
                class.filter(|it| is_wrapper(*it) && it.descendants().chain([*it]).all(|it| lacks(it, method)))
                && !function.catches(event, &["TypeError"])
            {
                report.add(
                    function,
                    event.at,
                    format!("this raises TypeError: the wrapper `{}` has no `{method}`", class.name()),
                );
            }
        };
        match &event.act {
            Act::Needs(on, method) if !is_tested(function, event, on) => judge(stored(function, event, on), method),
            Act::Call(call) if let Kind::Call(callee, arguments) = call.kind() => {
                for (position, argument) in
                    (0..3).zip(arguments).filter(|(_, it)| matches!(it.peeled().kind(), Kind::Call(..)))
                {
                    let Some(class) = function.class_of(argument).filter(|it| is_wrapper(*it)) else { continue };
                    let Value::Function(id) = function.resolve(callee) else { continue };
                    for used in class.function(id).facts().events.iter().filter(|it| it.guard.is_none()) {
                        if let Act::Needs(on, method) = &used.act
                            && on.is_parameter(position)
                        {
                            judge(Some(class), method);
                        }
                    }
                }
            }
            _ => {}
        }
    }
}

/// Whether a call, such as `isinstance`, has looked at the value first.
fn is_tested(function: Function<'_>, event: &Event, on: &Term) -> bool {
    let looks = |it: &Term| matches!(it.kind(), Kind::Call(_, parts) | Kind::Derived(parts) if parts.iter().any(|it| it.contains(&|it| it == on)));
    function.facts().tests(event).any(|test| matches!(test, crate::facts::Test::Holds(term) if term.contains(&looks)))
}

/// The class of what the function, or else its own class, has put in the attribute.
fn stored<'a>(function: Function<'a>, event: &Event, attribute: &Term) -> Option<Class<'a>> {
    let (holder, name) = attribute.as_attribute()?;
    let written = function.facts().before(event).filter_map(|other| match &other.act {
        Act::Access(it) if it.on == *holder && it.name() == Some(name) => Some((other, it.value.as_ref()?)),
        _ => None,
    });
    match written.last() {
        Some((write, value)) => {
            function.class_of(value).filter(|_| write.guard.is_none() || write.guard == event.guard)
        }
        None if holder.is_parameter(0) && function.project.may_hold_wrapper(name) => {
            class_held(function.receiver()?, name)
        }
        None => None,
    }
}
