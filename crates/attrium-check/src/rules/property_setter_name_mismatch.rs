use super::{Mend, Report, rule};
use crate::project::Class;
use crate::project::{Accessors, Value};

rule! {
    /// `@name.setter` returns a new property. If the function has another name, the new property gets that name, and
    /// the first stays read-only.
    ///
    /// ```python
    /// class Radio:
    ///     @property
    ///     def volume(self):
    ///         return self._volume
    ///
    ///     @volume.setter
    ///     def set_volume(self, value):
    ///         self._volume = value
    /// ```
    "property-setter-name-mismatch", Error, Class(check),
    fix: "give the function the same name as the property", mendable
}

fn check(class: Class<'_>, report: &mut Report) {
    for method in class.methods() {
        for (property, role) in method.facts().decorators.iter().filter_map(|(it, _)| it.as_attribute()) {
            let Some(index) = Accessors::DECORATORS.iter().position(|it| *it == role && role != "getter") else {
                continue;
            };
            let own = class
                .body()
                .facts()
                .bindings
                .iter()
                .find(|binding| binding.value.is(property))
                .map(|binding| binding.name.as_str());
            let Some(name) =
                own.or_else(|| Some(property.as_attribute()?.1)).filter(|name| *name != method.facts().name)
            else {
                continue;
            };
            if let Some(Value::Property(Accessors(accessors))) = class.find(name).present().map(|found| found.value)
                && accessors[index].is_none()
                && (own.is_some() || !class.facts().members.contains_key(name))
                && !is_used_again(class, &method.facts().name)
            {
                report.add(
                    method,
                    method.facts().at,
                    format!("this makes a second property, `{}`, and `{name}` gets no {role}", method.facts().name),
                );
                report.mend(Mend::Rename(name.to_owned()));
            }
        }
    }
}

/// Whether the class body goes on to give the new property its proper name.
fn is_used_again(class: Class<'_>, name: &str) -> bool {
    let members = &class.facts().members;
    members.get(name).is_some_and(|made| members.values().filter(|other| other.is(made)).count() > 1)
}
