use super::descriptors::{Field, fields_of};
use super::{Report, rule};
use crate::project::Class;
use crate::term::{Kind, Term};

rule! {
    /// The descriptor keeps its value under one fixed name, so two fields of the same class overwrite each other.
    ///
    /// ```python
    /// class Text:
    ///     def __get__(self, obj, owner=None):
    ///         return self if obj is None else obj._text
    ///
    ///     def __set__(self, obj, value):
    ///         obj._text = value
    ///
    ///
    /// class Book:
    ///     title = Text()
    ///     author = Text()
    /// ```
    "descriptor-fixed-storage-key", Error, Class(check),
    fix: "derive the storage name from the field's own, which `__set_name__` is given"
}

fn check(class: Class<'_>, report: &mut Report) {
    let fields: Vec<_> =
        fields_of(class).filter_map(|field| Some((field.descriptor.method("__set__")?, field))).take(200).collect();
    for (index, (set, first)) in fields.iter().enumerate() {
        let Some(get) = first.descriptor.method("__get__") else { continue };
        let returned = || get.facts().returns().flat_map(|(_, value)| value.alternatives());
        for (event, access, _) in set.facts().writes().filter(|(_, access, value)| access.is_on(1) && value.mentions(2))
        {
            let stored: Term = Kind::Attribute(access.on.clone(), access.key.clone()).into();
            let Some(answer) = returned().find(|it| it.contains(&|part| *part == stored)) else { continue };
            let (true, Some(key)) = (is_fixed(first, &access.key), key_text(first, &access.key)) else { continue };
            // Descriptors that each convert the value in their own way are views of one quantity.
            let is_view = *answer != stored && answer.mentions(0);
            let mut twins = fields[index + 1..]
                .iter()
                .filter(|(other, twin)| other.id == set.id && key_text(twin, &access.key) == Some(key));
            if let Some((_, twin)) = twins.find(|(_, twin)| {
                !is_view || (twin.descriptor.id == first.descriptor.id && twin.arguments == first.arguments)
            }) {
                report.add(
                    *set,
                    event.at,
                    format!(
                        "`{0}.{1}` and `{0}.{2}` both keep their value in `{key}`",
                        class.name(),
                        first.name,
                        twin.name
                    ),
                );
            }
        }
    }
}

fn is_fixed(field: &Field<'_>, key: &Term) -> bool {
    key.as_own_attribute()
        .is_none_or(|name| field.descriptor.values_of(name).iter().all(|(_, value)| value.as_text().is_some()))
}

fn key_text<'a>(field: &Field<'a>, key: &'a Term) -> Option<&'a str> {
    key.as_text().or_else(|| field.descriptor.values_of(key.as_own_attribute()?).first()?.1.as_text())
}
