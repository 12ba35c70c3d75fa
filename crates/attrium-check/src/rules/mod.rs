//! One file per rule. To add one, write its file, list it here, and run `make docs`.

mod descriptors;
mod errors;
mod mend;
mod special_methods;

use std::ops::RangeInclusive;

use ruff_text_size::TextRange;

pub use self::mend::Mend;

use crate::project::{Class, Function, Project};

macro_rules! rules {
    ($($name:ident),+ $(,)?) => {
        /// Every rule, in the order of their names.
        pub static RULES: &[&Rule] = &[$(&$name::RULE),+];
    };
}

mod cached_new_reruns_init;
mod classmethod_property_chain;
mod descriptor_fixed_storage_key;
mod descriptor_get_without_none_check;
mod descriptor_keyed_by_instance;
mod descriptor_on_instance;
mod descriptor_raises_keyerror;
mod descriptor_self_recursion;
mod descriptor_stores_on_self;
mod eq_drops_inherited_hash;
mod getattr_delegate_recursion;
mod getattr_masks_property_error;
mod getattr_wrong_exception;
mod getattribute_recursion;
mod getattribute_without_fallback;
mod inconsistent_mro;
mod instance_data_on_the_class;
mod misspelled_protocol_method;
mod private_name_mangling;
mod property_self_recursion;
mod property_setter_name_mismatch;
mod property_without_setter;
mod proxy_lacks_special_method;
mod py2_metaclass_attribute;
mod py2_nonzero_method;
mod setattr_recursion;
mod slots_cached_property;
mod slots_class_variable_conflict;
mod slots_dataclass_bare_super;
mod slots_multiple_bases;
mod slots_undeclared_attribute;
mod slots_without_weakref;
mod special_method_on_instance;
mod special_method_via_getattr;
mod super_attribute_assignment;
mod super_getattr_missing;
mod super_with_runtime_class;
mod unbound_function_on_instance;

rules![
    cached_new_reruns_init,
    classmethod_property_chain,
    descriptor_fixed_storage_key,
    descriptor_get_without_none_check,
    descriptor_keyed_by_instance,
    descriptor_on_instance,
    descriptor_raises_keyerror,
    descriptor_self_recursion,
    descriptor_stores_on_self,
    eq_drops_inherited_hash,
    getattr_delegate_recursion,
    getattr_masks_property_error,
    getattr_wrong_exception,
    getattribute_recursion,
    getattribute_without_fallback,
    inconsistent_mro,
    instance_data_on_the_class,
    misspelled_protocol_method,
    private_name_mangling,
    property_self_recursion,
    property_setter_name_mismatch,
    property_without_setter,
    proxy_lacks_special_method,
    py2_metaclass_attribute,
    py2_nonzero_method,
    setattr_recursion,
    slots_cached_property,
    slots_class_variable_conflict,
    slots_dataclass_bare_super,
    slots_multiple_bases,
    slots_undeclared_attribute,
    slots_without_weakref,
    special_method_on_instance,
    special_method_via_getattr,
    super_attribute_assignment,
    super_getattr_missing,
    super_with_runtime_class,
    unbound_function_on_instance,
];

/// Declares the rule of a file. Its doc comment is the user's page.
macro_rules! rule {
    ($(#[doc = $line:literal])+ $name:literal, $severity:ident, $unit:ident($check:path), fix: $fix:literal $(, $($extra:tt)+)?) => {
        pub static RULE: super::Rule = super::Rule {
            name: $name,
            severity: super::Severity::$severity,
            fix: $fix,
            lines: &[$($line),+],
            check: super::Check::$unit($check),
            is_mendable: rule!(@mendable $($($extra)+)?),
            versions: rule!(@versions $($($extra)+)?),
        };
    };
    (@mendable mendable $($rest:tt)*) => { true };
    (@mendable $($rest:tt)*) => { false };
    (@versions $(mendable,)? versions: $versions:expr) => { $versions };
    (@versions $(mendable)?) => { 0..=u8::MAX };
}
use rule;

/// An error fails whenever the code runs. A warning needs more: a copy, a subclass, a hash, a read through the class.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    #[default]
    Warning,
}

/// One kind of mistake: its name, its page, and the function that looks for it.
pub struct Rule {
    pub name: &'static str,
    pub severity: Severity,
    /// In plain Python.
    pub fix: &'static str,
    /// Whether `--fix` can mend some of its findings.
    pub is_mendable: bool,
    /// The minor versions of Python 3 on which the code fails.
    pub(crate) versions: RangeInclusive<u8>,
    lines: &'static [&'static str],
    check: Check,
}

enum Check {
    Class(fn(Class<'_>, &mut Report)),
    /// The bodies of modules and classes count as functions.
    Function(fn(Function<'_>, &mut Report)),
}

/// One place where a rule is broken.
pub(crate) struct Hit {
    pub rule: &'static Rule,
    pub module: usize,
    pub at: TextRange,
    pub message: String,
    pub mend: Option<Mend>,
    is_in_borrowed_method: bool,
}

/// What one rule has found.
struct Report {
    rule: &'static Rule,
    hits: Vec<Hit>,
}

impl Report {
    fn add(&mut self, within: Function<'_>, at: TextRange, message: impl Into<String>) {
        self.hits.push(Hit {
            rule: self.rule,
            module: within.id.0,
            at,
            message: message.into(),
            mend: None,
            is_in_borrowed_method: within.is_borrowed(),
        });
    }

    /// For the last one added.
    fn mend(&mut self, mend: Mend) {
        debug_assert!(self.rule.is_mendable);
        // A change that suits a method here may break it where it is borrowed.
        let leaves_method = matches!(mend, Mend::AddSlot(..) | Mend::Append(_));
        if let Some(last) = self.hits.last_mut().filter(|it| leaves_method || !it.is_in_borrowed_method) {
            last.mend = Some(mend);
        }
    }
}

impl Severity {
    #[must_use]
    pub fn as_str(self) -> &'static str {
        if self == Self::Error { "error" } else { "warning" }
    }
}

impl Rule {
    /// # Errors
    /// A message that names the nearest rule.
    pub fn named(name: &str) -> Result<&'static Self, String> {
        match RULES.iter().min_by_key(|rule| strsim::osa_distance(rule.name, name)) {
            Some(rule) if rule.name == name => Ok(rule),
            Some(rule) if strsim::osa_distance(rule.name, name) < 8 => {
                Err(format!("there is no rule {name:?}; did you mean {}?", rule.name))
            }
            _ => Err(format!("there is no rule {name:?}; `attrium rule` lists them")),
        }
    }

    /// The rule's page, in Markdown.
    #[must_use]
    pub fn page(&self) -> String {
        let lines: Vec<_> = self.lines.iter().map(|line| line.strip_prefix(' ').unwrap_or(line)).collect();
        let offer = if self.is_mendable { " `--fix` mends it where that is safe." } else { "" };
        format!(
            "## {}\n\n{}\n\nFix: {}.{offer} Severity: {}.",
            self.name,
            lines.join("\n"),
            self.fix,
            self.severity.as_str()
        )
    }

    /// Whether a class can make it report one of its subclasses.
    pub(crate) fn looks_at_subclasses(&self) -> bool {
        self.name == property_without_setter::RULE.name
    }

    pub(crate) fn run(&'static self, project: &Project, module: usize) -> Vec<Hit> {
        let mut report = Report { rule: self, hits: Vec::new() };
        match self.check {
            Check::Class(check) => project.classes(module).for_each(|class| check(class, &mut report)),
            Check::Function(check) => project.functions(module).for_each(|function| check(function, &mut report)),
        }
        report.hits
    }
}
