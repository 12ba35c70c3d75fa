use super::descriptors::is_plain_dict;
use super::{Report, rule};
use crate::facts::{Access, Act, Action, Event, Route, Test};
use crate::project::Function;
use crate::project::{Base, Class, Value, is_error_without_attribute_error};
use crate::term::{Kind, Term};

rule! {
    /// `hasattr`, `getattr` with a default, `copy` and `pickle` expect `AttributeError` for a missing name. Any other
    /// exception from `__getattr__` breaks them.
    ///
    /// ```python
    /// class Options:
    ///     def __getattr__(self, name):
    ///         return {"verbose": True}[name]
    /// ```
    "getattr-wrong-exception", Error, Function(check),
    fix: "catch the error and `raise AttributeError(name) from None`"
}

fn check(function: Function<'_>, report: &mut Report) {
    let facts = function.facts();
    let alias = facts
        .binding("__getattr__")
        .filter(|it| function.id.1 != 0 && function.resolve(&it.value).is_external("dict.__getitem__"));
    if let Some(binding) = alias.filter(|_| facts.binding("__missing__").is_none()) {
        report.add(function, binding.at, "a missing name raises KeyError instead of AttributeError");
    }
    let is_of_module = facts.owner.is_none() && facts.parameters.len() == 1;
    if facts.name == "__getattr__" && (is_of_module || facts.owner.is_some()) {
        for (event, error) in escapes(function, function.class(), u8::from(!is_of_module)) {
            report.add(function, event.at, format!("a missing name raises {error} instead of AttributeError"));
        }
    }
}

/// The other errors that a name which nothing has can cause. `position` is the parameter that holds it.
fn escapes<'a>(function: Function<'a>, class: Option<Class<'a>>, position: u8) -> Vec<(&'a Event, String)> {
    let (facts, absent) = (function.facts(), Term::text("nothing_has_this_name"));
    let given = function.given(usize::from(position), &absent);
    let escape = |event: &'a Event| {
        let error = match &event.act {
            Act::Access(it) if is_lookup(it, position) && given.reaches(event, |_, open| !open.mentions(position)) => {
                let is_filled = facts.writes().any(|(_, write, _)| write.on == it.on && write.key == it.key);
                (!is_filled && raises_key_error(function, class, it)).then(|| "KeyError".to_owned())?
            }
            Act::Raise(error)
                if given.reaches(event, |test, open| is_about_absence(function, test, open, position)) =>
            {
                let name = other_error(function, error)?;
                // A hook that only raises is a deliberate barrier.
                (name == "KeyError" || facts.returns().any(|(_, value)| *value.kind() != Kind::None)).then_some(name)?
            }
            _ => return None,
        };
        (!function.catches(event, &[&error, "LookupError"])).then_some((event, error))
    };
    facts.events.iter().filter_map(escape).collect()
}

fn is_lookup(access: &Access, position: u8) -> bool {
    access.action == Action::Get
        && !access.is_lenient
        && matches!(access.route, Route::Item | Route::Dict)
        && access.key.mentions(position)
}

/// Whether the condition is that the name was not found, as opposed to some state of the object.
fn is_about_absence(function: Function<'_>, test: &Test, open: &Term, position: u8) -> bool {
    use ruff_python_ast::CmpOp::{In, Is, NotIn};
    match (test, open.kind()) {
        (Test::Handling(class, _), _) => {
            ["KeyError", "AttributeError"].iter().any(|name| function.resolve(class).is_external(name))
        }
        (_, Kind::Compare(NotIn | Is, ..) | Kind::Derived(_)) => open.mentions(position),
        (_, Kind::Not(inner)) => {
            matches!(inner.kind(), Kind::Compare(In, ..) | Kind::Derived(_)) && inner.mentions(position)
        }
        _ => false,
    }
}

fn other_error(function: Function<'_>, raised: &Term) -> Option<String> {
    match function.resolve(raised) {
        Value::External(name) | Value::Made(name) => is_error_without_attribute_error(&name).then_some(name),
        Value::Class(id) | Value::Instance(id) => {
            let class = Class { project: function.project, id };
            (!class.has_unknown_base() && !class.derives_from("AttributeError")).then(|| class.name().to_owned())
        }
        _ => None,
    }
}

fn raises_key_error<'a>(function: Function<'a>, class: Option<Class<'a>>, lookup: &Access) -> bool {
    let Some(class) = class else {
        let is_globals =
            |it: &Term| matches!(it.kind(), Kind::Call(callee, _) if *callee.kind() == Kind::Free("globals".into()));
        return matches!(lookup.on.peeled().kind(), Kind::Display(..))
            || (is_globals(&lookup.on) && function.facts().calls().count() == 1);
    };
    if lookup.route == Route::Dict {
        return true;
    }
    if lookup.on.is_parameter(0) {
        return match class.method("__getitem__") {
            Some(inner) => function.facts().name == "__getattr__" && !escapes(inner, Some(class), 1).is_empty(),
            None => class.order().contains(&Base::Builtin("dict")) && class.find("__missing__").is_absent(),
        };
    }
    // What the constructor is handed and looks names up in is a mapping.
    let is_handed_in = |name| {
        let values = class.values_of(name);
        !values.is_empty()
            && values.iter().all(|(_, value)| {
                value.alternatives().iter().all(|it| {
                    matches!(it.kind(), Kind::Parameter(1..) | Kind::Display(..) | Kind::Derived(_) | Kind::None)
                })
            })
    };
    let is_environment = function.resolve(&lookup.on).is_external("os.environ");
    is_environment
        || is_plain_dict(class, function, &lookup.on) && !is_default_dict(class, function, &lookup.on)
        || lookup.on.as_own_attribute().is_some_and(is_handed_in)
}

fn is_default_dict<'a>(class: Class<'a>, function: Function<'a>, dict: &'a Term) -> bool {
    let values = dict.as_own_attribute().map_or_else(|| vec![(function, dict)], |name| class.values_of(name));
    values.iter().any(|(method, value)| method.resolve(value) == Value::Made("collections.defaultdict".to_owned()))
}
