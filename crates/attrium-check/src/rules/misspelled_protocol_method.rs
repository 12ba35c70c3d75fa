use super::special_methods::{SPECIAL, is_known_dunder};
use super::{Report, rule};
use crate::facts::is_dunder;
use crate::project::Class;
use crate::project::Function;

rule! {
    /// A special method whose name is slightly off is an ordinary method, which Python never calls.
    ///
    /// ```python
    /// class Point:
    ///     def __innit__(self, x):
    ///         self.x = x
    /// ```
    "misspelled-protocol-method", Error, Class(check),
    fix: "spell the name exactly, with two underscores on each side"
}

fn check(class: Class<'_>, report: &mut Report) {
    for method in class.methods().filter(|method| method.facts().name.starts_with('_')) {
        let name = method.facts().name.as_str();
        if let Some(meant) = meant(class, method)
            && !class.facts().members.contains_key(meant.as_str())
            && !class.ancestors().skip(1).any(|base| base.facts().members.contains_key(name))
            && (is_known_dunder(name) || !class.family_files().any(|facts| facts.mentioned.contains(name)))
        {
            report.add(method, method.facts().at, format!("Python never calls `{name}`; did you mean `{meant}`?"));
        }
    }
}

/// Not looked up by syntax, but by the class machinery.
const MACHINERY: &str = "init new set_name init_subclass class_getitem post_init getstate setstate";

fn meant(class: Class<'_>, method: Function<'_>) -> Option<String> {
    let facts = method.facts();
    let (name, count) = (facts.name.as_str(), facts.required);
    let core = name.trim_matches('_');
    let squeezed = core.replace('_', "").to_lowercase();
    let mut candidates = SPECIAL.split(' ').chain(MACHINERY.split(' '));
    let meant = match (name, squeezed.as_str()) {
        ("__del__", _) if count == 2 && class.method("__get__").is_some() => "delete",
        ("__delete__", _) if facts.parameters.len() == 1 && !facts.takes_more => "del",
        ("__int__", _)
            if count > 1 || (facts.returns().next().is_none() && facts.writes().any(|(_, it, _)| it.is_on(0))) =>
        {
            "init"
        }
        _ if is_known_dunder(name) || !name.starts_with('_') || !(name.ends_with('_') || name.starts_with("__")) => {
            return None;
        }
        // `_name_` and `__name` are also conventions of their own.
        _ if class.has_unknown_base() && !name.ends_with("__") && name.starts_with("__") != name.ends_with('_') => {
            return None;
        }
        (_, "setattribute") => "setattr",
        (_, "delattribute" | "deleteattr") => "delattr",
        (_, "deleteitem") => "delitem",
        _ if let Some(exact) = candidates.clone().find(|it| it.replace('_', "") == squeezed) => exact,
        _ if is_dunder(name) => {
            let is_swap = |it: &str| it.len() == core.len() && strsim::levenshtein(it, core) == 2;
            // A base that cannot be seen may have a hook whose name is one of these with an ending.
            let may_be_hook =
                |it: &str| class.has_unknown_base() && core.strip_prefix(it).is_some_and(|end| !it.ends_with(end));
            candidates.find(|it| {
                !may_be_hook(it)
                    && strsim::osa_distance(it, core) == 1
                    && (it.len() > 4 || *it == "init" || *it == "repr" || is_swap(it))
            })?
        }
        _ => return None,
    };
    Some(format!("__{meant}__"))
}
