//! One run of the checker.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use ruff_source_file::LineIndex;
use ruff_text_size::TextRange;

use crate::parse::{self, Text};
use crate::project::{Module, Project};
use crate::{Decoder, Finding, Outcome, Problem, Rule, Settings, files};

/// Enough for a tree at the nesting limit. Only what is used is backed by memory.
const STACK_SIZE: usize = 256 << 20;

type Hit = (&'static Rule, TextRange, String);

/// Checks the files and folders. `command` is laid over the settings in `pyproject.toml`.
///
/// # Errors
/// When the settings are wrong. A file that cannot be checked is a [`Problem`] in the outcome.
pub fn check(paths: &[PathBuf], command: &Settings, decoder: Decoder<'_>) -> Result<Outcome, String> {
    let start = paths.first().and_then(|path| path.canonicalize().ok()).unwrap_or_else(|| command.root.clone());
    let settings = Settings::find(&start)?;
    let rules = settings.rules(command)?;
    let mut problems = Vec::new();
    let files = files::find(paths, &[files::exclusions(&settings)?, files::exclusions(command)?], &mut problems);
    let pool = rayon::ThreadPoolBuilder::new().stack_size(STACK_SIZE).build().map_err(|error| error.to_string())?;
    Ok(pool.install(|| {
        let load = |path: &Path| {
            catch_unwind(AssertUnwindSafe(|| parse::load(path, decoder)))
                .unwrap_or_else(|_| Err("internal error in attrium".to_owned()))
        };
        let loaded: Vec<_> = files.par_iter().with_max_len(1).map(|file| load(&file.absolute)).collect();
        let (mut texts, mut modules) = (Vec::new(), Vec::new());
        for (file, loaded) in files.into_iter().zip(loaded) {
            match loaded {
                Ok((text, facts)) => {
                    texts.push((file.shown, text));
                    modules.push(Module { path: file.absolute, facts });
                }
                Err(cause) => problems.push(Problem { path: file.shown, cause }),
            }
        }
        let project = Project::link(modules);
        let findings = hits(&project, &rules)
            .into_iter()
            .zip(&texts)
            .flat_map(|(hits, (path, text))| findings(path, text, hits))
            .collect();
        // Freeing it all takes a tenth of the run, and nobody has to wait for that.
        rayon::spawn(move || drop(project));
        Outcome { findings, problems, files: texts.len() }
    }))
}

/// By module. A rule may find a fault in another module than the one that it was run on.
fn hits(project: &Project, rules: &[&'static Rule]) -> Vec<Vec<Hit>> {
    let run = |module| {
        rules.iter().flat_map(move |rule| rule.run(project, module).0.into_iter().map(move |found| (*rule, found)))
    };
    let all: Vec<_> = (0..project.modules.len()).into_par_iter().flat_map_iter(run).collect();
    let mut by_module = vec![Vec::new(); project.modules.len()];
    for (rule, (module, at, message)) in all {
        by_module[module].push((rule, at, message));
    }
    by_module
}

/// `ignore`, or `ignore[one, another]`.
fn silences(directive: &str, rule: &Rule) -> bool {
    let Some(rest) = directive.strip_prefix("ignore") else { return false };
    match rest.trim_start().strip_prefix('[') {
        Some(names) => {
            names.split_once(']').is_some_and(|(names, _)| names.split(',').any(|name| name.trim() == rule.name))
        }
        None => !rest.starts_with(|it: char| !it.is_whitespace()),
    }
}

fn findings(path: &str, text: &Text, mut hits: Vec<Hit>) -> Vec<Finding> {
    if hits.is_empty() {
        return Vec::new();
    }
    hits.sort_by(|a, b| (a.1.start(), a.0.name, &a.2).cmp(&(b.1.start(), b.0.name, &b.2)));
    hits.dedup_by_key(|(rule, at, _)| (at.start(), rule.name));
    let lines = LineIndex::from_source_text(&text.code);
    let finding = |(rule, at, message): Hit| {
        let (first, last) = (lines.line_index(at.start()), lines.line_index(at.end()));
        let (whole, end) = (lines.line_range(first, &text.code), lines.line_end(last, &text.code));
        let directives = &text.directives[text.directives.partition_point(|(start, _)| *start < whole.start())..];
        let is_silenced =
            directives.iter().take_while(|(start, _)| *start < end).any(|(_, directive)| silences(directive, rule));
        let line = text.code[whole].trim_end_matches('\n');
        let span = usize::from(at.start() - whole.start())..usize::from(at.end() - whole.start()).min(line.len());
        (!is_silenced).then(|| Finding {
            rule,
            path: path.to_owned(),
            position: text.position(&lines, at.start()),
            message,
            line: line.to_owned(),
            span,
        })
    };
    hits.into_iter().filter_map(finding).collect()
}
