//! `attrium check` and `attrium rule`.

use std::path::{Path, PathBuf};

use attrium_check::{Codecs, Format, Mode, RULES, Request, Rule, Settings, Severity};
use clap::{Args, ValueEnum};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::console::{Console, Failure, Status};
use crate::support::errors::printable;

#[derive(Args)]
pub struct Check {
    /// Files and folders; `-` is standard input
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
    /// Mend the findings that have one safe fix. For standard input, print the result
    #[arg(long)]
    fix: bool,
    /// Print those fixes as a diff, and change nothing
    #[arg(long, conflicts_with = "output_format")]
    diff: bool,
    /// The mildest findings that give exit status 1 [default: warning]
    #[arg(long, value_parser = ["error", "warning"], value_name = "SEVERITY")]
    fail_on: Option<String>,
    /// The environment or interpreter whose packages are read for base classes
    #[arg(long, value_name = "PATH")]
    python: Option<PathBuf>,
    /// The path that standard input stands for
    #[arg(long, value_name = "PATH", default_value = "<stdin>", hide_default_value = true)]
    stdin_filename: PathBuf,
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

struct PythonCodecs;

impl Codecs for PythonCodecs {
    fn decode(&self, encoding: &str, bytes: &[u8]) -> Result<String, String> {
        in_python(|py| PyBytes::new(py, bytes).call_method1("decode", (encoding,))?.extract())
    }

    fn encode(&self, encoding: &str, text: &str) -> Result<Vec<u8>, String> {
        in_python(|py| pyo3::types::PyString::new(py, text).call_method1("encode", (encoding,))?.extract())
    }
}

fn in_python<T>(work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T, String> {
    Python::attach(|py| work(py).map_err(|error| printable(error.value(py))))
}

/// Only the folders of installed packages: the others hold the standard library, or the project itself.
fn import_path(interpreter: Option<&Path>) -> Result<Vec<PathBuf>, String> {
    let all: Vec<PathBuf> = match interpreter {
        None => in_python(|py| py.import("sys")?.getattr("path")?.extract())?,
        Some(path) => {
            let script = "import json, sys; print(json.dumps(sys.path))";
            let output = std::process::Command::new(path).args(["-I", "-c", script]).output();
            let output = output.map_err(|error| format!("--python: cannot run {}: {error}", path.display()))?;
            let last = output.stdout.trim_ascii().rsplit(|byte| *byte == b'\n').next().unwrap_or_default();
            serde_json::from_slice(last)
                .map_err(|_| format!("--python: {} is not a Python interpreter", path.display()))?
        }
    };
    Ok(all.into_iter().filter(|it| it.ends_with("site-packages") || it.ends_with("dist-packages")).collect())
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Check {
    pub fn run(self, console: &Console<'_>) -> Status {
        let root = std::env::current_dir().map_err(|error| Failure::Said(error.to_string()))?;
        let fail_on = self.fail_on.map(|it| if it == "error" { Severity::Error } else { Severity::Warning });
        let settings = Settings {
            select: self.select,
            ignore: self.ignore,
            exclude: self.exclude,
            fail_on,
            python: self.python,
            root,
        };
        let (dashes, paths): (Vec<_>, Vec<_>) = self.paths.into_iter().partition(|it| it.as_os_str() == "-");
        let input = (!dashes.is_empty()).then(|| console.read()).transpose()?;
        let mode = if self.diff {
            Mode::Diff
        } else if self.fix {
            Mode::Fix
        } else {
            Mode::Report
        };
        let given = input.clone().map(|bytes| (self.stdin_filename, bytes));
        let request =
            Request { paths: &paths, input: given, settings, mode, codecs: &PythonCodecs, import_path: &import_path };
        let outcome = console.py().detach(|| attrium_check::check(request)).map_err(Failure::Said)?;
        // Standard output then carries the code alone.
        let code = input.filter(|_| mode == Mode::Fix).map(|it| outcome.mended_input.clone().unwrap_or(it));
        let print = |text: &str| if code.is_some() { console.complain(text) } else { console.print(text) };
        code.as_deref().map_or(Ok(()), |it| console.write(it))?;
        let format = match self.output_format {
            _ if self.diff => Format::Diff,
            Output::Text if code.is_some() => Format::Text,
            Output::Text if console.is_coloured => Format::ColouredText,
            Output::Text => Format::Text,
            Output::Concise => Format::Concise,
            Output::Json => Format::Json,
            Output::Github => Format::Github,
            Output::Sarif => Format::Sarif,
        };
        let text = outcome.render(format);
        if !text.is_empty() {
            print(&text)?;
        }
        for problem in &outcome.problems {
            console.error(&format!("cannot check {}: {}", problem.path, problem.cause))?;
        }
        for problem in &outcome.unsaved {
            console.error(&format!("cannot write {}: {}", problem.path, problem.cause))?;
        }
        for note in &outcome.notes {
            console.complain(&format!(
                "warning: {}",
                crate::inspect::escape_controls(&format!("{}: {}", note.path, note.cause))
            ))?;
        }
        if matches!(format, Format::Text | Format::ColouredText) {
            let gap = if text.is_empty() { "" } else { "\n" };
            let mended = if mode == Mode::Fix { format!(", after {} mended", outcome.mended) } else { String::new() };
            print(&format!(
                "{gap}{} in {}{mended}",
                counted(outcome.findings.len(), "finding"),
                counted(outcome.files, "file")
            ))?;
        }
        Ok(outcome.status())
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
