//! From a path to its text and facts, or to the reason why it cannot be checked.

use std::path::Path;

use ruff_python_ast::token::TokenKind;
use ruff_python_ast::visitor::source_order::{SourceOrderVisitor, TraversalSignal};
use ruff_python_ast::{AnyNodeRef, PySourceType};
use ruff_python_parser::{Mode, lexer, parse_unchecked_source};
use ruff_source_file::LineIndex;
use ruff_text_size::{Ranged, TextSize};

use crate::decode::{Decoder, decode};
use crate::facts::Facts;
use crate::lower::lower;
use crate::notebook::{self, CellStart};

const MAX_CODE_MEGABYTES: usize = 10;
/// A notebook is mostly output.
const MAX_NOTEBOOK_MEGABYTES: usize = 100;
/// Deeper than any CPython compiles.
const MAX_DEPTH: usize = 10_000;

/// What it takes to show a finding.
pub struct Text {
    pub code: String,
    pub cells: Vec<CellStart>,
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
        let start = self.cells.iter().rfind(|(_, before)| *before < found.line.get());
        Position {
            cell: start.map(|it| it.0),
            line: found.line.get() - start.map_or(0, |it| it.1),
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

#[derive(Default)]
struct Depth {
    now: usize,
    deepest: usize,
}

impl SourceOrderVisitor<'_> for Depth {
    fn enter_node(&mut self, _: AnyNodeRef<'_>) -> TraversalSignal {
        self.now += 1;
        self.deepest = self.deepest.max(self.now);
        if self.deepest > MAX_DEPTH { TraversalSignal::Skip } else { TraversalSignal::Traverse }
    }

    fn leave_node(&mut self, _: AnyNodeRef<'_>) {
        self.now -= 1;
    }
}

/// Spares the parser the input that would cost it gigabytes of stack. Ordinary files skip the second pass.
fn has_runaway_nesting(code: &str) -> bool {
    // In chunks whose sums fit a byte, so that the loop is vectorised.
    let weight =
        |byte: &u8| i8::from(matches!(byte, b'(' | b'[' | b'{')) - i8::from(matches!(byte, b')' | b']' | b'}'));
    let brackets: isize =
        code.as_bytes().chunks(96).map(|chunk| isize::from(chunk.iter().map(weight).sum::<i8>())).sum();
    if code.len() < 100 * MAX_DEPTH && brackets < 1_000 {
        return false;
    }
    let (mut lexer, mut open, mut run) = (lexer::lex(code, Mode::Module), 0_usize, 0);
    while open.max(run) <= MAX_DEPTH {
        match lexer.next_token() {
            TokenKind::EndOfFile => return false,
            TokenKind::Lpar | TokenKind::Lsqb | TokenKind::Lbrace => open += 1,
            TokenKind::Rpar | TokenKind::Rsqb | TokenKind::Rbrace => open = open.saturating_sub(1),
            TokenKind::Comma | TokenKind::Newline => run = 0,
            TokenKind::Minus
            | TokenKind::Plus
            | TokenKind::Tilde
            | TokenKind::Not
            | TokenKind::Lambda
            | TokenKind::DoubleStar => run += 1,
            _ => {}
        }
    }
    true
}

fn read(path: &Path, megabytes: usize) -> Result<Vec<u8>, String> {
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() {
        return Err("it is not a regular file".to_owned());
    }
    require_size(usize::try_from(metadata.len()).unwrap_or(usize::MAX), megabytes)?;
    std::fs::read(path).map_err(|error| error.to_string())
}

fn require_size(bytes: usize, megabytes: usize) -> Result<(), String> {
    if bytes > megabytes << 20 { Err(format!("it is larger than the size limit of {megabytes} MB")) } else { Ok(()) }
}

pub fn load(path: &Path, decoder: Decoder<'_>) -> Result<(Text, Facts), String> {
    let (kind, (code, cells)) = if path.extension().is_some_and(|it| it == "ipynb") {
        (PySourceType::Ipynb, notebook::code_of(&decode(read(path, MAX_NOTEBOOK_MEGABYTES)?, decoder)?)?)
    } else {
        (PySourceType::Python, (decode(read(path, MAX_CODE_MEGABYTES)?, decoder)?, Vec::new()))
    };
    require_size(code.len(), 2 * MAX_CODE_MEGABYTES)?;
    let too_deep = || format!("it is nested past the limit of {MAX_DEPTH} levels");
    if has_runaway_nesting(&code) {
        return Err(too_deep());
    }
    let mut text = Text { code, cells, directives: Vec::new() };
    let parsed = parse_unchecked_source(&text.code, kind);
    let mut depth = Depth::default();
    depth.visit_body(parsed.suite());
    if depth.deepest > MAX_DEPTH {
        // Dropping the tree would recurse as deep as it goes.
        std::mem::forget(parsed);
        return Err(too_deep());
    }
    if let Some(error) = parsed.errors().first() {
        let position = text.position(&LineIndex::from_source_text(&text.code), error.location.start());
        return Err(format!("syntax error at {position}: {}", error.error));
    }
    if text.code.contains("attrium:") {
        for comment in parsed.tokens().iter().filter(|token| token.kind() == TokenKind::Comment) {
            let directive =
                text.code[comment.range()].split('#').find_map(|part| part.trim_start().strip_prefix("attrium:"));
            text.directives.extend(directive.map(|it| (comment.start(), it.trim().to_owned())));
        }
    }
    let facts = lower(&text.code, parsed.suite());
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
    fn nesting_is_counted_in_code_only() {
        assert!(!has_runaway_nesting(&"(".repeat(MAX_DEPTH)));
        assert!(has_runaway_nesting(&"(".repeat(MAX_DEPTH + 1)));
        assert!(has_runaway_nesting(&"-".repeat(100 * MAX_DEPTH)));
        assert!(!has_runaway_nesting(&format!("'{}'", "(".repeat(2 * MAX_DEPTH))));
        assert!(!has_runaway_nesting(&"-1, ".repeat(30 * MAX_DEPTH)));
    }

    #[test]
    fn a_line_of_a_notebook_is_counted_within_its_cell() {
        let text = Text { code: "a\nb\nc = d\n".to_owned(), cells: vec![(1, 0), (4, 2)], directives: Vec::new() };
        let position = text.position(&LineIndex::from_source_text(&text.code), TextSize::new(8));
        assert_eq!(position.to_string(), "cell 4:1:5");
    }
}
