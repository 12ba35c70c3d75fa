//! What the rules about a wrong exception share: which mappings raise `KeyError`.

use super::descriptors::is_plain_dict;
use crate::facts::{Access, Act, Action, Event, Route, Test};
use crate::flow::{ATTRIBUTE_ERROR, Given};
use crate::project::{Base, Class, Function, Project, Value};
use crate::term::{Kind, Term, argument};

const MAPPING: Base = Base::Builtin("collections.abc.Mapping");

/// Whether the event reads a key with no default.
pub fn lookup(event: &Event) -> Option<&Access> {
    let Act::Access(it) = &event.act else { return None };
    (it.action == Action::Get && !it.is_lenient && matches!(it.route, Route::Item | Route::Dict)).then_some(it)
}

/// Whether the function may have put the key there first: by itself, or through a call.
pub fn may_be_filled(given: &Given<'_>, event: &Event, lookup: &Access) -> bool {
    let facts = given.function.facts();
    let is_written =
        facts.writes().any(|(_, it, _)| it.on == lookup.on && (it.key == lookup.key || it.name().is_none()));
    is_written
        || facts.before(event).any(|other| {
            let Act::Call(call) = &other.act else { return false };
            let Kind::Call(callee, arguments) = call.kind() else { return false };
            // What only makes the key or the mapping does not fill it.
            let is_part = lookup.key.contains(&|it| it.is(call)) || lookup.on.contains(&|it| it.is(call));
            match callee.as_attribute() {
                _ if is_part || !given.reaches(other, |_, _| true) => false,
                // Any method of an object may set an entry of its `__dict__`.
                Some((on, _)) if *on == lookup.on && lookup.route == Route::Dict && !given.is_object(on) => true,
                Some((on, method)) if *on == lookup.on => method == "update",
                Some((on, method)) if given.is_object(on) => {
                    given.class.and_then(|it| it.method(method)).is_none_or(|helper| {
                        let mut calls = helper.facts().calls();
                        !helper.facts().is_detailed
                            || helper.facts().writes().next().is_some()
                            || calls.any(|(_, it, _)| it.mentions(0))
                    })
                }
                _ => arguments.iter().any(|it| *it == lookup.on || (given.is_object(it) && arguments.len() > 1)),
            }
        })
}

/// Whether another method of the family calls the hook, and would miss this error if it became an `AttributeError`.
pub fn is_error_relied_on(hook: Function<'_>, error: Base) -> bool {
    let Some(class) = hook.class() else { return false };
    let name = hook.facts().name.as_str();
    let relies = |method: Function<'_>| {
        method.facts().events.iter().any(|event| {
            let calls_hook = match &event.act {
                Act::Access(it) => {
                    it.name() == Some(name)
                        || (name == "__getattr__"
                            && it.is_dotted(Action::Get, 0)
                            && it.name().is_none()
                            && !it.is_lenient)
                }
                _ => false,
            };
            let passes = |error| method.fate(event, error).is_some_and(|(it, _)| it == error);
            calls_hook && passes(ATTRIBUTE_ERROR) && (method.facts().name == "__getitem__" || !passes(error))
        })
    };
    class.ancestors().chain(class.descendants()).flat_map(Class::methods).any(relies)
}

fn is_strict_mapping(project: &Project, class: Base) -> bool {
    let is_found = |name| attrium_lookup::find(&project, &class, &name);
    let is_mapping =
        [Base::Builtin("dict"), MAPPING].iter().any(|base| project.is_subclass(class, *base) == Some(true));
    let is_stock = is_found("__getitem__").present().is_some_and(|it| matches!(it.value, Value::External(_)));
    let has_fallback =
        is_found("__missing__").present().is_some_and(|it| it.owner != Some(Base::Builtin("collections.ChainMap")));
    is_mapping && !has_fallback && (is_stock || matches!(class, Base::Builtin(_)))
}

/// The values of an attribute, with a field's `default_factory` taken for its value.
fn holds<'a>(class: Class<'a>, name: &str) -> Vec<(Function<'a>, Term)> {
    let factory = |function: Function<'a>| {
        let owner = class.ancestors().find(|it| it.body().id == function.id)?;
        let options = owner.generated()?.field_options(name)?;
        let factory = argument(options, usize::MAX, "default_factory").or(argument(options, usize::MAX, "factory"));
        Some(factory.map_or_else(|| Kind::Parameter(1).into(), |it| Kind::Call(it.clone(), Box::new([])).into()))
    };
    let values: Vec<_> = class
        .values_in_family(name)
        .into_iter()
        .map(|(function, it)| (function, factory(function).unwrap_or(it.clone())))
        .collect();
    if values.is_empty() && class.has_field(name) { vec![(class.body(), Kind::Parameter(1).into())] } else { values }
}

/// The class of the project that an attribute is made from, or is annotated as.
pub fn class_held<'a>(class: Class<'a>, name: &str) -> Option<Class<'a>> {
    let class_of = |(function, value): &(Function<'a>, Term)| match value.kind() {
        Kind::Parameter(at @ 1..) => {
            let (_, annotation) = function.facts().annotations.iter().find(|(position, _)| position == at)?;
            class.source(Project::class_in(&function.resolve(annotation))?)
        }
        Kind::Parameter(0) => None,
        _ => function.class_of(value),
    };
    let values = holds(class, name);
    let mut classes = values.iter().filter(|(_, value)| *value.kind() != Kind::None).map(class_of);
    classes.next()?.filter(|first| classes.all(|other| other.is_some_and(|it| it.id == first.id)))
}

/// Whether the mapping that the event reads from raises `KeyError` for a key that it lacks.
pub fn raises_key_error<'a>(given: &Given<'a>, event: &Event, lookup: &'a Access) -> bool {
    let function = given.function;
    let is_strict = |function: Function<'_>, value: &Term| match function.resolve(value) {
        Value::External(name) => name == "os.environ" || name == "sys.modules",
        made => Project::class_in(&made).is_some_and(|it| is_strict_mapping(function.project, it)),
    };
    let Some(class) = given.class.filter(|_| lookup.route == Route::Item) else {
        let is_globals =
            matches!(lookup.on.kind(), Kind::Call(callee, _) if *callee.kind() == Kind::Free("globals".into()));
        return lookup.route == Route::Dict
            || matches!(lookup.on.peeled().kind(), Kind::Display(..))
            || (is_globals && function.facts().calls().count() == 1);
    };
    if given.is_object(&lookup.on) {
        return is_strict_mapping(class.project, Base::Source(class.id));
    }
    let is_class = |on: &Term| given.is_object(on) || matches!(on.kind(), Kind::ClassOf(of) if given.is_object(of));
    let Some((_, name)) = lookup.on.as_attribute().filter(|(on, _)| is_class(on)) else {
        return is_strict(function, &lookup.on)
            || matches!(lookup.on.peeled().kind(), Kind::Display(..))
            || (is_plain_dict(class, function, &lookup.on)
                && !lookup.on.mentions_any_parameter()
                && lookup.on.as_attribute().is_some());
    };
    if let Some(held) = class_held(class, name) {
        return is_strict_mapping(class.project, Base::Source(held.id));
    }
    // What the constructor is handed and looks names up in is a mapping, unless a handler expects an error of its own.
    let expects_other = function.facts().tests(event).any(|test| {
        matches!(test, Test::Catching(handlers) if handlers.iter().any(|it| !matches!(function.error_class(&it.classes), Base::Builtin(_))))
    });
    let values = holds(class, name);
    values.iter().any(|(_, value)| *value.kind() != Kind::None)
        && values.iter().all(|(function, value)| {
            value.alternatives().into_iter().all(|it| match it.peeled().kind() {
                Kind::Display(..) | Kind::None => true,
                Kind::Parameter(1..) | Kind::Derived(_) => !expects_other,
                _ => is_strict(*function, it),
            })
        })
}
