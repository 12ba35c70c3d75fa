//! One file per rule. To add one, write its file, list it here, and run `make docs`.

mod descriptors;
mod special_methods;

use ruff_text_size::TextRange;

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
mod descriptor_self_recursion;
mod descriptor_stores_on_self;
mod getattr_delegate_recursion;
mod getattr_wrong_exception;
mod getattribute_recursion;
mod getattribute_without_fallback;
mod inconsistent_mro;
mod misspelled_protocol_method;
mod private_name_mangling;
mod property_self_recursion;
mod property_setter_name_mismatch;
mod py2_metaclass_attribute;
mod setattr_recursion;
mod slots_cached_property;
mod slots_class_variable_conflict;
mod slots_dataclass_bare_super;
mod slots_multiple_bases;
mod slots_undeclared_attribute;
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
    descriptor_self_recursion,
    descriptor_stores_on_self,
    getattr_delegate_recursion,
    getattr_wrong_exception,
    getattribute_recursion,
    getattribute_without_fallback,
    inconsistent_mro,
    misspelled_protocol_method,
    private_name_mangling,
    property_self_recursion,
    property_setter_name_mismatch,
    py2_metaclass_attribute,
    setattr_recursion,
    slots_cached_property,
    slots_class_variable_conflict,
    slots_dataclass_bare_super,
    slots_multiple_bases,
    slots_undeclared_attribute,
    special_method_on_instance,
    special_method_via_getattr,
    super_attribute_assignment,
    super_getattr_missing,
    super_with_runtime_class,
    unbound_function_on_instance,
];

/// Declares the rule of a file. Its doc comment is the user's page.
macro_rules! rule {
    ($(#[doc = $line:literal])+ $name:literal, $severity:ident, $unit:ident($check:path), fix: $fix:literal) => {
        pub static RULE: super::Rule = super::Rule {
            name: $name,
            severity: super::Severity::$severity,
            fix: $fix,
            lines: &[$($line),+],
            check: super::Check::$unit($check),
        };
    };
}
use rule;

/// A fault that shows only on a copy, or on access through the class, is a warning.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

/// One kind of mistake: its name, its page, and the function that looks for it.
pub struct Rule {
    pub name: &'static str,
    pub severity: Severity,
    /// In plain Python.
    pub fix: &'static str,
    lines: &'static [&'static str],
    check: Check,
}

enum Check {
    Class(fn(Class<'_>, &mut Report)),
    /// The bodies of modules and classes count as functions.
    Function(fn(Function<'_>, &mut Report)),
}

/// What one rule has found: the module, the place, and what will go wrong.
#[derive(Default)]
pub(crate) struct Report(pub Vec<(usize, TextRange, String)>);

impl Report {
    fn add(&mut self, within: Function<'_>, at: TextRange, message: impl Into<String>) {
        self.0.push((within.id.0, at, message.into()));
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
        format!("## {}\n\n{}\n\nFix: {}. Severity: {}.", self.name, lines.join("\n"), self.fix, self.severity.as_str())
    }

    pub(crate) fn run(&self, project: &Project, module: usize) -> Report {
        let mut report = Report::default();
        match self.check {
            Check::Class(check) => project.classes(module).for_each(|class| check(class, &mut report)),
            Check::Function(check) => project.functions(module).for_each(|function| check(function, &mut report)),
        }
        report
    }
}
