use attrium_lookup::{Outcome, Refusal, Write};

use super::{Report, rule};
use crate::facts::{Act, Route, Test};
use crate::project::{Base, Class, Function, Value};
use crate::term::{Kind, argument};

rule! {
    /// Assigning to a property that has no setter raises `AttributeError`. The property and the assignment are often in
    /// different classes of one family.
    ///
    /// ```python
    /// class Shape:
    ///     def __init__(self):
    ///         self.area = 0
    ///
    ///
    /// class Square(Shape):
    ///     @property
    ///     def area(self):
    ///         return self.side**2
    /// ```
    "property-without-setter", Error, Function(check),
    fix: "give the property a setter, or assign to the attribute behind it"
}

fn check(function: Function<'_>, report: &mut Report) {
    let facts = function.facts();
    // A generated constructor is no function of the module, so the module's own turn serves for those.
    if function.id.1 == 0 {
        function.project.classes(function.id.0).for_each(|class| check_fields(class, report));
    }
    for (event, access, _) in facts.writes().filter(|(_, it, _)| matches!(it.route, Route::Dot | Route::Base)) {
        let Some((class, name)) = function.class_of(&access.on).zip(access.name()) else { continue };
        if let Some(owner) = refuser(class, access.route, name) {
            // It may have asked whether the name can be set, or be there for a subclass that can.
            let is_probed = facts.tests(event).any(|test| {
                matches!(test, Test::Holds(term) if term.contains(&|it| matches!(it.kind(), Kind::ClassOf(_)) || it.as_attribute().is_some_and(|(_, own)| own == name)))
            });
            let is_for_others =
                access.on.is_parameter(0) && class.is_completed_by(|it| refuser(it, access.route, name).is_none());
            if !is_probed && !is_for_others && !function.catches(event, &["AttributeError"]) {
                let owner = class.project.name_of(owner);
                report.add(
                    function,
                    event.at,
                    format!("`{owner}.{name}` has no setter, so this raises AttributeError"),
                );
            }
        } else if facts.name == "__init__" && access.on.is_parameter(0) && event.guard.is_none() {
            for heir in class.descendants().filter(|it| it.facts().members.contains_key(name)) {
                if let Some(binding) = heir.body().facts().binding(name).filter(|it| !it.is_conditional)
                    && refuser(heir, access.route, name).is_some()
                    && heir.concrete_family().any(|it| refuser(it, access.route, name).is_some() && runs(it, function))
                {
                    let message = format!(
                        "`{name}` has no setter, so `{}.__init__` raises AttributeError when it assigns to it",
                        class.name()
                    );
                    report.add(heir.body(), binding.at, message);
                }
            }
        }
    }
}

/// A property that hides a field, which the `__init__` of a dataclass assigns to.
fn check_fields(class: Class<'_>, report: &mut Report) {
    let assigns = |heir: Class<'_>, name: &str| {
        let maker = heir
            .order()
            .iter()
            .map_while(|base| heir.source(*base))
            .find(|it| it.generated().is_some() || it.is_opaque() || it.facts().members.contains_key("__init__"))?;
        let field = maker.ancestors().filter_map(Class::generated).find(|it| it.is_field(name))?;
        let is_parameter = field.field_options(name).is_none_or(|it| argument(it, usize::MAX, "init").is_none());
        maker.generated()?.init_route().filter(|_| is_parameter)
    };
    if class.ancestors().all(|it| it.generated().is_none()) {
        return;
    }
    let body = class.body().facts();
    for name in class.facts().members.keys().filter(|name| class.has_field(name)) {
        let fails =
            |heir| assigns(heir, name).and_then(|route| refuser(heir, route, name)) == Some(Base::Source(class.id));
        if let Some(binding) = body.binding(name).filter(|it| !it.is_conditional)
            && class.concrete_family().any(fails)
        {
            let message = format!(
                "`{name}` has no setter, so the dataclass's `__init__` raises AttributeError when it assigns to it"
            );
            report.add(class.body(), binding.at, message);
        }
    }
}

/// The class whose property refuses the write.
fn refuser<'a>(class: Class<'a>, route: Route, name: &'a str) -> Option<Base> {
    let found = class.find(name).present().filter(|it| matches!(it.value, Value::Property(_)))?;
    let instance = Value::Instance(class.id);
    let resolution = match route {
        Route::Dot => attrium_lookup::set(&class.project, &instance, &name),
        _ => attrium_lookup::write_past_hooks(&class.project, Write::Set, &instance, &name),
    };
    // `property-setter-name-mismatch` reports a setter that has gone astray.
    let has_stray_setter = |owner: Class<'_>| {
        let is_its = |on| owner.facts().members.get(name).is_some_and(|property| property.is(on));
        owner
            .methods()
            .flat_map(|it| &it.facts().decorators)
            .any(|(it, _)| it.as_attribute().is_some_and(|(on, role)| role == "setter" && is_its(on)))
    };
    let is_doubtful = class.may_be_patched()
        || class.changes_class()
        || class.source(found.owner?).is_some_and(|it| has_stray_setter(it) || it.is_opaque());
    found.owner.filter(|_| resolution.outcome == Outcome::Refused(Refusal::ReadOnlyDescriptor) && !is_doubtful)
}

/// Whether constructing the class certainly runs that `__init__`.
fn runs<'a>(class: Class<'a>, wanted: Function<'a>) -> bool {
    let next = |init: &Function<'a>| {
        init.facts().events.iter().filter(|event| event.guard.is_none()).find_map(|event| {
            let Act::Call(call) = &event.act else { return None };
            let Kind::Call(callee, _) = call.kind() else { return None };
            let (on, _) = callee.as_attribute().filter(|(_, name)| *name == "__init__")?;
            let (real, own) = (Base::Source(class.id), Base::Source(init.class()?.id));
            let found = match (on.kind(), init.resolve(on)) {
                (Kind::Super(_), _) => attrium_lookup::find_after(&class.project, &real, &own, &"__init__"),
                (_, Value::Class(id)) => Class { id, ..class }.find("__init__"),
                _ => return None,
            };
            Some(class.function(found.present()?.value.function()?))
        })
    };
    std::iter::successors(class.method("__init__"), next).take(class.order().len()).any(|init| init.id == wanted.id)
}
