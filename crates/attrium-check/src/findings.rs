//! From the hits of the rules in one file to what is shown.

use ruff_source_file::LineIndex;

use crate::files::File;
use crate::fix::{Edit, Editor};
use crate::rules::Hit;
use crate::source::{Form, Text};
use crate::{Finding, Problem, Rule, environment};

/// The rules in `ignore[one, another]`.
fn listed(directive: &str) -> Option<&str> {
    Some(directive.strip_prefix("ignore")?.trim_start().strip_prefix('[')?.split_once(']')?.0)
}

fn silences(directive: &str, rule: &Rule) -> bool {
    let is_bare =
        |rest: &str| rest.chars().next().is_none_or(char::is_whitespace) && !rest.trim_start().starts_with('[');
    directive.strip_prefix("ignore").is_some_and(is_bare)
        || listed(directive).is_some_and(|names| names.split(',').any(|name| name.trim() == rule.name))
}

/// The `ignore` comments that name no rule.
pub fn idle_comments(file: &File, text: &Text) -> Vec<Problem> {
    let names = text.directives.iter().filter_map(|(at, it)| Some((*at, listed(it)?)));
    let wrong = names
        .flat_map(|(at, names)| names.split(',').filter_map(move |name| Some((at, Rule::named(name.trim()).err()?))));
    let lines = std::cell::LazyCell::new(|| LineIndex::from_source_text(&text.code));
    wrong.map(|(at, cause)| Problem { path: format!("{}:{}", file.shown, text.position(&lines, at)), cause }).collect()
}

pub fn findings(file: &File, text: &Text, mut hits: Vec<Hit>) -> Vec<Finding> {
    hits.retain(|hit| environment::may_run_on(&file.absolute, &text.code, &hit.rule.versions));
    if hits.is_empty() {
        return Vec::new();
    }
    hits.sort_by(|a, b| (a.at.start(), a.rule.name, &a.message).cmp(&(b.at.start(), b.rule.name, &b.message)));
    hits.dedup_by_key(|hit| (hit.at.start(), hit.rule.name));
    let lines = LineIndex::from_source_text(&text.code);
    let parsed = std::cell::LazyCell::new(|| crate::source::parse(&text.code, file.form.dialect()).ok());
    let is_verbatim = |edit: &Edit| {
        text.cells.iter().rfind(|it| it.start <= edit.range.start().into()).is_none_or(|it| it.is_verbatim)
    };
    let finding = |Hit { rule, at, message, mend, .. }: Hit| {
        let (first, last) = (lines.line_index(at.start()), lines.line_index(at.end()));
        let (whole, end) = (lines.line_range(first, &text.code), lines.line_end(last, &text.code));
        let directives = &text.directives[text.directives.partition_point(|(start, _)| *start < whole.start())..];
        if directives.iter().take_while(|(start, _)| *start < end).any(|(_, directive)| silences(directive, rule)) {
            return None;
        }
        let line = text.code[whole].trim_end_matches('\n');
        let edits = mend.and_then(|mend| Editor { code: &text.code, body: parsed.as_ref()?.suite() }.edits(&mend, at));
        let edits = edits.filter(|all| all.iter().all(is_verbatim)).unwrap_or_default();
        let region = |edit: &Edit| [edit.range.start(), edit.range.end()].map(|at| text.position(&lines, at));
        Some(Finding {
            rule,
            path: file.shown.clone(),
            position: text.position(&lines, at.start()),
            message,
            line: line.to_owned(),
            span: usize::from(at.start() - whole.start())..usize::from(at.end() - whole.start()).min(line.len()),
            regions: edits.iter().filter(|_| file.form == Form::Code).map(region).collect(),
            edits,
        })
    };
    hits.into_iter().filter_map(finding).collect()
}
