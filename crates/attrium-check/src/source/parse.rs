//! From a path to its text and facts, or to the reason why it cannot be checked.

use std::path::Path;

use ruff_python_ast::PySourceType;
use ruff_python_ast::token::TokenKind;
use ruff_source_file::LineIndex;
use ruff_text_size::{Ranged, TextSize};

use super::decode::{Codecs, decode, normalized};
use super::notebook::{self, Cell};
use super::syntax::parse;
use crate::facts::Facts;
use crate::lower::lower;

pub const MAX_CODE_MEGABYTES: usize = 10;
/// A notebook is mostly output.
const MAX_NOTEBOOK_MEGABYTES: usize = 100;

/// What kind of file it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Code,
    Notebook,
    /// It never runs, so it is parsed and not judged.
    Stub,
}

impl Form {
    /// `None` for an extension that is not Python's.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "py" | "pyw" => Some(Self::Code),
            "ipynb" => Some(Self::Notebook),
            "pyi" => Some(Self::Stub),
            _ => None,
        }
    }

    pub fn dialect(self) -> PySourceType {
        if self == Self::Notebook { PySourceType::Ipynb } else { PySourceType::Python }
    }

    pub fn megabytes(self) -> usize {
        if self == Self::Notebook { MAX_NOTEBOOK_MEGABYTES } else { MAX_CODE_MEGABYTES }
    }
}

/// What it takes to show a finding.
pub struct Text {
    pub code: String,
    pub cells: Vec<Cell>,
    /// Why each cell that is left out could not be read.
    pub passed_over: Vec<String>,
    /// The comments that speak to us, by where they start.
    pub directives: Vec<(TextSize, String)>,
}

/// Counted from one. In a notebook the line is within the cell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub cell: Option<usize>,
    pub line: usize,
    pub column: usize,
}

impl Text {
    pub fn position(&self, lines: &LineIndex, at: TextSize) -> Position {
        let found = lines.line_column(at, &self.code);
        let start = self.cells.iter().rfind(|cell| cell.lines_before < found.line.get());
        Position {
            cell: start.map(|it| it.number),
            line: found.line.get() - start.map_or(0, |it| it.lines_before),
            column: found.column.get(),
        }
    }
}

impl std::fmt::Display for Position {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.cell.map_or(Ok(()), |cell| write!(out, "cell {cell}:"))?;
        write!(out, "{}:{}", self.line, self.column)
    }
}

pub fn read(path: &Path, form: Form) -> Result<Vec<u8>, String> {
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() {
        return Err("it is not a regular file".to_owned());
    }
    require_size(usize::try_from(metadata.len()).unwrap_or(usize::MAX), form.megabytes())?;
    std::fs::read(path).map_err(|error| error.to_string())
}

pub fn require_size(bytes: usize, megabytes: usize) -> Result<(), String> {
    if bytes > megabytes << 20 { Err(format!("it is larger than the size limit of {megabytes} MB")) } else { Ok(()) }
}

pub fn load(bytes: Vec<u8>, form: Form, codecs: &dyn Codecs) -> Result<(Text, Facts), String> {
    require_size(bytes.len(), form.megabytes())?;
    let (code, cells, passed_over) = match decode(bytes, codecs)? {
        (json, _) if form == Form::Notebook => notebook::code_of(&json)?,
        (code, _) => (normalized(code), Vec::new(), Vec::new()),
    };
    require_size(code.len(), 2 * MAX_CODE_MEGABYTES)?;
    let mut text = Text { code, cells, passed_over, directives: Vec::new() };
    let parsed = parse(&text.code, form.dialect()).map_err(|refusal| {
        refusal.describe(|at| text.position(&LineIndex::from_source_text(&text.code), at).to_string())
    })?;
    if text.code.contains("attrium:") {
        for comment in parsed.tokens().iter().filter(|token| token.kind() == TokenKind::Comment) {
            let directive =
                text.code[comment.range()].split('#').find_map(|part| part.trim_start().strip_prefix("attrium:"));
            text.directives.extend(directive.map(|it| (comment.start(), it.trim().to_owned())));
        }
    }
    let facts = if form == Form::Stub { Facts::default() } else { lower(&text.code, parsed.suite()) };
    Ok((text, facts))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_size_limit_is_exact() {
        assert!(require_size(1 << 20, 1).is_ok());
        assert_eq!(require_size((1 << 20) + 1, 1).unwrap_err(), "it is larger than the size limit of 1 MB");
    }

    #[test]
    fn a_line_of_a_notebook_is_counted_within_its_cell() {
        let cell = |number, lines_before| Cell { number, lines_before, start: 2 * lines_before, is_verbatim: true };
        let (code, cells) = ("a\nb\nc = d\n".to_owned(), vec![cell(1, 0), cell(4, 2)]);
        let text = Text { code, cells, passed_over: Vec::new(), directives: Vec::new() };
        let position = text.position(&LineIndex::from_source_text(&text.code), TextSize::new(8));
        assert_eq!(position.to_string(), "cell 4:1:5");
    }
}
