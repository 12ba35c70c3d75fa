use super::{Report, rule};
use crate::facts::{Action, Route, Test};
use crate::project::Class;
use crate::term::{Kind, Term};

rule! {
    /// `__new__` hands out an instance that exists already, and Python runs `__init__` on it again, which wipes its
    /// state.
    ///
    /// ```python
    /// class Registry:
    ///     _only = None
    ///
    ///     def __new__(cls):
    ///         cls._only = cls._only or super().__new__(cls)
    ///         return cls._only
    ///
    ///     def __init__(self):
    ///         self.names = []
    /// ```
    "cached-new-reruns-init", Error, Class(check),
    fix: "return early from `__init__` when the instance is set up, or set it up in `__new__`"
}

fn check(class: Class<'_>, report: &mut Report) {
    let (Some(new), Some(init)) = (class.method("__new__"), class.method("__init__")) else { return };
    let is_shared = |on: &Term| matches!(on.kind(), Kind::Parameter(0) | Kind::Class(_) | Kind::Variable(..));
    let is_cache = |term: &Term| match term.kind() {
        Kind::Attribute(on, _) => is_shared(on),
        Kind::Item(on, _) => is_shared(on) || on.as_attribute().is_some_and(|(on, _)| is_shared(on)),
        Kind::Variable(_, value) => *value.kind() == Kind::None,
        _ => false,
    };
    let cache = new.facts().returns().flat_map(|(_, value)| value.alternatives()).find(|it| is_cache(it));
    let fills_it = new
        .facts()
        .writes()
        .any(|(.., value)| value.contains(&|it| it.as_attribute().is_some_and(|(_, name)| name == "__new__")));
    let is_filled_by_init = |cache: &Term| {
        let place = |on: &Term| on.as_attribute().map(|(_, name)| name.to_owned());
        let mut stores = init.facts().writes().filter(|(.., value)| value.is_parameter(0));
        stores.any(|(_, it, _)| match cache.kind() {
            Kind::Item(on, _) => {
                it.route == Route::Item && (it.on == *on || (place(on).is_some() && place(on) == place(&it.on)))
            }
            _ => !it.on.is_parameter(0) && it.name().is_some() && it.name() == place(cache).as_deref(),
        })
    };
    let Some(cache) = cache.filter(|it| fills_it || is_filled_by_init(it) || matches!(it.kind(), Kind::Variable(..)))
    else {
        return;
    };
    let is_always_new = new.facts().writes().any(|(event, it, value)| {
        event.guard.is_none()
            && matches!(value.kind(), Kind::Call(..))
            && *cache.kind() == Kind::Attribute(it.on.clone(), it.key.clone())
    });
    if is_always_new
        || class.metaclass_may_define(&["__call__"])
        || new.facts().writes().any(|(_, access, _)| access.name() == Some("__init__"))
    {
        return;
    }
    let is_keyed = matches!(cache.kind(), Kind::Item(..)) && (cache.mentions(1) || cache.mentions(2));
    let is_changed_later = |name| {
        let mut others =
            class.all_methods().filter(|method| method.id != init.id).flat_map(|method| method.facts().accesses());
        others.any(|(_, it)| it.action != Action::Get && it.is_on(0) && it.name() == name)
    };
    let wiped = init.facts().writes().find(|(event, access, value)| {
        let is_state = match value.kind() {
            _ if value.mentions(0) => false,
            Kind::Display(_, items) if items.is_empty() => true,
            _ if value.mentions_any_parameter() => !is_keyed,
            Kind::Call(..) => true,
            _ => is_changed_later(access.name()),
        };
        is_state
            && access.route != Route::Item
            && access.on.is_parameter(0)
            && init.facts().tests(event).all(|test| matches!(test, Test::Required(_)))
    });
    if let Some(name) = wiped.and_then(|(_, access, _)| access.name()) {
        report.add(
            init,
            init.facts().at,
            format!("`__new__` can return an existing instance, and this `__init__` then resets its `{name}`"),
        );
    }
}
