//! Which special method a format string calls for each of its values.

use ruff_text_size::TextRange;

use super::Lowering;
use crate::facts::Act;
use crate::term::Term;

fn method(is_repr: bool) -> &'static str {
    if is_repr { "__repr__" } else { "__str__" }
}

impl Lowering<'_> {
    pub(super) fn shows(&mut self, at: TextRange, value: &Term, is_repr: bool) {
        if self.scope().is_followed && (0..3).any(|index| value.is_parameter(index)) {
            self.emit(at, Act::Needs(value.clone(), method(is_repr)));
        }
    }

    /// `template % values`.
    pub(super) fn percent(&mut self, at: TextRange, template: &str, values: &[Term]) {
        let template = template.replace("%%", "");
        let conversions = template.split('%').skip(1).map(|rest| rest.chars().find(char::is_ascii_alphabetic));
        for (conversion, value) in conversions.zip(values) {
            self.shows(at, value, conversion != Some('s'));
        }
    }

    /// `template.format(*values)`.
    pub(super) fn format(&mut self, at: TextRange, template: &str, values: &[Term]) {
        let template = template.replace("{{", "");
        for (next, field) in template.split('{').skip(1).filter_map(|rest| rest.split(['}', ':']).next()).enumerate() {
            let (name, conversion) = field.split_once('!').unwrap_or((field, "s"));
            let position = if name.is_empty() { Some(next) } else { name.parse().ok() };
            if let Some(value) = crate::term::argument(values, position.unwrap_or(usize::MAX), name) {
                self.shows(at, value, conversion != "s");
            }
        }
    }
}
