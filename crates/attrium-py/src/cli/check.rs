//! `attrium check` and `attrium rule`.

use std::path::PathBuf;

use attrium_check::{Format, RULES, Rule, Settings};
use clap::{Args, ValueEnum};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::console::{Console, Failure, Status};
use crate::support::errors::printable;

#[derive(Args)]
pub struct Check {
    /// Files and folders
    #[arg(default_value = ".", value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Run only these rules
    #[arg(long, value_delimiter = ',', value_name = "RULE,...")]
    select: Option<Vec<String>>,
    /// Leave out these rules
    #[arg(long, value_delimiter = ',', value_name = "RULE,...")]
    ignore: Vec<String>,
    /// Leave out the files that match, as in .gitignore
    #[arg(long, value_delimiter = ',', value_name = "PATTERN,...")]
    exclude: Vec<String>,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t, value_name = "FORMAT")]
    output_format: Output,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Output {
    #[default]
    Text,
    Concise,
    Json,
    Github,
    Sarif,
}

#[derive(Args)]
pub struct Page {
    /// The rule
    name: Option<String>,
    /// Print the page of every rule
    #[arg(long, conflicts_with = "name")]
    all: bool,
}

/// With Python's own codecs, so that each coding line means what it does there.
fn decode(encoding: &str, bytes: &[u8]) -> Result<String, String> {
    Python::attach(|py| {
        let text = PyBytes::new(py, bytes).call_method1("decode", (encoding,)).and_then(|text| text.extract());
        text.map_err(|error| printable(error.value(py)))
    })
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Check {
    pub fn run(self, console: &Console<'_>) -> Status {
        let root = std::env::current_dir().map_err(|error| Failure::Said(error.to_string()))?;
        let settings = Settings { select: self.select, ignore: self.ignore, exclude: self.exclude, root };
        let outcome =
            console.py().detach(|| attrium_check::check(&self.paths, &settings, &decode)).map_err(Failure::Said)?;
        let format = match self.output_format {
            Output::Text if console.is_coloured => Format::ColouredText,
            Output::Text => Format::Text,
            Output::Concise => Format::Concise,
            Output::Json => Format::Json,
            Output::Github => Format::Github,
            Output::Sarif => Format::Sarif,
        };
        let text = outcome.render(format);
        if !text.is_empty() {
            console.print(&text)?;
        }
        for problem in &outcome.problems {
            console.error(&format!("cannot check {}: {}", problem.path, problem.cause))?;
        }
        if matches!(self.output_format, Output::Text) {
            let gap = if text.is_empty() { "" } else { "\n" };
            console.print(&format!(
                "{gap}{} in {}",
                counted(outcome.findings.len(), "finding"),
                counted(outcome.files, "file")
            ))?;
        }
        Ok(if outcome.problems.is_empty() { u8::from(!outcome.findings.is_empty()) } else { 2 })
    }
}

impl Page {
    pub fn run(&self, console: &Console<'_>) -> Status {
        console.print(&match &self.name {
            Some(name) => Rule::named(name).map_err(Failure::Said)?.page(),
            None if self.all => RULES.iter().map(|rule| rule.page()).collect::<Vec<_>>().join("\n\n"),
            None => RULES
                .iter()
                .map(|rule| format!("{:<36}{}", rule.name, rule.severity.as_str()))
                .collect::<Vec<_>>()
                .join("\n"),
        })?;
        Ok(0)
    }
}
