//! Findings, in each output format.

use std::fmt::Write;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde_json::{Value, json};

use crate::fix::Edit;
use crate::source::Position;
use crate::{RULES, Rule, Severity};

/// One mistake that a rule has found.
#[derive(Clone)]
pub struct Finding {
    pub(crate) rule: &'static Rule,
    pub(crate) path: String,
    pub(crate) position: Position,
    pub(crate) message: String,
    /// The source line, and the bytes of it that are at fault.
    pub(crate) line: String,
    pub(crate) span: Range<usize>,
    /// What would mend it, and where each of those starts and ends. A notebook has no regions.
    pub(crate) edits: Vec<Edit>,
    pub(crate) regions: Vec<[Position; 2]>,
}

/// Something that went wrong with a file.
pub struct Problem {
    pub path: String,
    pub cause: String,
}

/// All that one run has to report.
#[derive(Default)]
pub struct Outcome {
    /// Errors first, then by path and position.
    pub findings: Vec<Finding>,
    /// What could not be checked.
    pub problems: Vec<Problem>,
    /// What could not be written.
    pub unsaved: Vec<Problem>,
    /// What is worth saying, and does not fail the run.
    pub notes: Vec<Problem>,
    /// How many were checked.
    pub files: usize,
    /// How many findings were mended.
    pub mended: usize,
    pub mended_input: Option<Vec<u8>>,
    pub(crate) diff: String,
    pub(crate) fail_on: Severity,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    ColouredText,
    Concise,
    Json,
    Github,
    Sarif,
    Diff,
}

/// With a stand-in of the same length for each character that a terminal would obey, so that spans stay right.
fn harmless(text: &str) -> String {
    let is_obeyed =
        |it: char| (it.is_control() && it != '\t') || matches!(it, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|it| if is_obeyed(it) { "?".repeat(it.len_utf8()) } else { it.to_string() }).collect()
}

impl Outcome {
    #[must_use]
    pub fn status(&self) -> u8 {
        let has_failed = self.findings.iter().any(|it| it.rule.severity <= self.fail_on);
        if self.problems.is_empty() && self.unsaved.is_empty() { has_failed.into() } else { 2 }
    }

    /// Empty if there is nothing to say.
    #[must_use]
    pub fn render(&self, format: Format) -> String {
        let each = |line: &dyn Fn(&Finding) -> String, separator| {
            self.findings.iter().map(line).collect::<Vec<_>>().join(separator)
        };
        match format {
            Format::Text => each(&|it| it.text(&Renderer::plain()), "\n\n"),
            Format::ColouredText => each(&|it| it.text(&Renderer::styled()), "\n\n"),
            Format::Concise => each(&Finding::concise, "\n"),
            Format::Github => each(&Finding::github, "\n"),
            Format::Json => format!("{:#}", self.findings.iter().map(Finding::json).collect::<Value>()),
            Format::Diff => {
                let line = |it: &str| it.strip_suffix('\r').map_or_else(|| harmless(it), |it| harmless(it) + "\r");
                self.diff.split_terminator('\n').map(line).collect::<Vec<_>>().join("\n")
            }
            Format::Sarif => format!("{:#}", self.sarif()),
        }
    }

    fn sarif(&self) -> Value {
        let rule = |rule: &&Rule| {
            json!({
                "id": rule.name,
                "help": {"text": rule.fix, "markdown": rule.page()},
                "defaultConfiguration": {"level": rule.severity.as_str()},
            })
        };
        let problem =
            |it: &Problem| json!({"level": "error", "message": {"text": format!("{}: {}", it.path, it.cause)}});
        json!({
            "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
            "version": "2.1.0",
            "runs": [{
                "tool": {"driver": {"name": "attrium", "version": env!("CARGO_PKG_VERSION"), "rules": RULES.iter().map(rule).collect::<Value>()}},
                "columnKind": "unicodeCodePoints",
                "invocations": [{
                    "executionSuccessful": self.problems.is_empty(),
                    "toolExecutionNotifications": self.problems.iter().map(problem).collect::<Value>(),
                }],
                "results": self.findings.iter().map(Finding::sarif).collect::<Value>(),
            }],
        })
    }
}

impl Finding {
    fn cell(&self) -> String {
        self.position.cell.map_or_else(String::new, |cell| format!(":cell {cell}"))
    }

    /// For formats that can point only at a line of the file, which a notebook's cell is not.
    fn in_file(&self) -> (usize, usize, String) {
        let Position { cell, line, column } = self.position;
        cell.map_or_else(
            || (line, column, self.message.clone()),
            |cell| (1, 1, format!("cell {cell}, line {line}: {}", self.message)),
        )
    }

    fn text(&self, renderer: &Renderer) -> String {
        let level = if self.rule.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let snippet = Snippet::source(harmless(&self.line))
            .path(harmless(&self.path) + &self.cell())
            .line_start(self.position.line)
            .annotation(AnnotationKind::Primary.span(self.span.clone()));
        let title = level.primary_title(harmless(&self.message)).id(self.rule.name);
        let offer = (!self.edits.is_empty()).then(|| Level::NOTE.message("`--fix` mends this"));
        renderer.render(&[title.element(snippet).element(Level::HELP.message(self.rule.fix)).elements(offer)])
    }

    fn concise(&self) -> String {
        harmless(&format!(
            "{}:{}: {}[{}] {}",
            self.path,
            self.position,
            self.rule.severity.as_str(),
            self.rule.name,
            self.message
        ))
    }

    fn github(&self) -> String {
        let data = |text: &str| harmless(&text.replace('%', "%25").replace('\r', "%0D").replace('\n', "%0A"));
        let (file, (line, column, message)) =
            (data(&self.path).replace(':', "%3A").replace(',', "%2C"), self.in_file());
        let message = data(&format!("{message}\nhelp: {}", self.rule.fix));
        format!(
            "::{} file={file},line={line},col={column},title={}::{message}",
            self.rule.severity.as_str(),
            self.rule.name
        )
    }

    fn json(&self) -> Value {
        let mut object = json!({
            "rule": self.rule.name,
            "severity": self.rule.severity.as_str(),
            "path": self.path,
            "line": self.position.line,
            "column": self.position.column,
            "message": self.message,
            "help": self.rule.fix,
        });
        if let Some(cell) = self.position.cell {
            object["cell"] = cell.into();
        }
        object
    }

    fn sarif(&self) -> Value {
        let uri = self.path.replace(std::path::MAIN_SEPARATOR, "/").bytes().fold(String::new(), |mut uri, byte| {
            let _ = if byte.is_ascii_alphanumeric() || b"/._-~".contains(&byte) {
                write!(uri, "{}", char::from(byte))
            } else {
                write!(uri, "%{byte:02X}")
            };
            uri
        });
        let (line, column, message) = self.in_file();
        let mut result = json!({
            "ruleId": self.rule.name,
            "level": self.rule.severity.as_str(),
            "message": {"text": message},
            "locations": [{"physicalLocation": {
                "artifactLocation": {"uri": uri},
                "region": {"startLine": line, "startColumn": column},
            }}],
        });
        let replacement = |(edit, [start, end]): (&Edit, &[Position; 2])| {
            json!({
                "deletedRegion": {"startLine": start.line, "startColumn": start.column, "endLine": end.line, "endColumn": end.column},
                "insertedContent": {"text": edit.text},
            })
        };
        if !self.regions.is_empty() {
            let replacements: Value = self.edits.iter().zip(&self.regions).map(replacement).collect();
            let changes = json!([{"artifactLocation": {"uri": uri}, "replacements": replacements}]);
            result["fixes"] = json!([{"description": {"text": self.rule.fix}, "artifactChanges": changes}]);
        }
        result
    }
}
