use super::{Report, rule};
use crate::facts::{Access, Route};
use crate::project::Class;
use crate::term::{Kind, Term};

rule! {
    /// One descriptor object serves every instance of a class. A value that it keeps on itself is shared by them all.
    ///
    /// ```python
    /// class Level:
    ///     def __get__(self, obj, owner=None):
    ///         return self.value
    ///
    ///     def __set__(self, obj, value):
    ///         self.value = value
    /// ```
    "descriptor-stores-on-self", Error, Class(check),
    fix: "keep the value on the instance, under a name from `__set_name__`"
}

fn check(class: Class<'_>, report: &mut Report) {
    let Some(get) = class.method("__get__") else { return };
    let instance = Term::text("an instance");
    let answers: Vec<_> = get
        .facts()
        .returns()
        .filter(|(event, _)| get.given(1, &instance).reaches(event, |_, open| !open.mentions(1)))
        .flat_map(|(_, value)| value.alternatives())
        .filter(|value| !value.mentions(1))
        .collect();
    // `__get__` itself shares a value when it caches what it worked out from an instance.
    for (method, source) in class.method("__set__").map(|set| (set, 2)).into_iter().chain([(get, 1)]) {
        for (event, access, value) in method.facts().writes() {
            let is_class_stand_in = value.alternatives().iter().any(|it| it.is_parameter(1))
                || value.contains(&|it| source == 1 && it.is_parameter(2));
            if let Some(place) = shared_place(access).filter(|_| value.mentions(source) && !is_class_stand_in)
                && answers.iter().any(|answer| answer.contains(&|part| *part == place))
                && method.given(1, &instance).reaches(event, |_, open| !open.mentions(1))
            {
                report.add(method, event.at, "the value is kept on the descriptor, so every instance shares it");
            }
        }
    }
}

/// How a place that does not depend on the instance is read back.
fn shared_place(access: &Access) -> Option<Term> {
    let is_descriptors = |on: &Term| {
        on.is_parameter(0)
            || matches!(on.kind(), Kind::Class(_))
            || matches!(on.kind(), Kind::ClassOf(inner) if inner.is_parameter(0))
    };
    let (on, key) = (access.on.clone(), access.key.clone());
    let is_fixed = !key.contains(&|it| it.is_parameter(1) || it.is_parameter(2));
    match access.route {
        Route::Item => (is_fixed && on.as_attribute().is_some_and(|(holder, _)| is_descriptors(holder)))
            .then(|| Kind::Item(on, key).into()),
        _ => (is_fixed && is_descriptors(&on)).then(|| Kind::Attribute(on, key).into()),
    }
}
