//! Parses code within limits, and names the cause of what cannot be parsed.

use ruff_python_ast::token::TokenKind;
use ruff_python_ast::visitor::source_order::{SourceOrderVisitor, TraversalSignal};
use ruff_python_ast::{AnyNodeRef, ModModule, PySourceType};
use ruff_python_parser::{Mode, Parsed, lexer, parse_unchecked_source};
use ruff_source_file::LineRanges;
use ruff_text_size::{Ranged, TextSize};

/// Deeper than any CPython compiles.
const MAX_DEPTH: usize = 10_000;

pub enum Refusal {
    TooDeep,
    Syntax { at: TextSize, message: String, is_python_2: bool },
}

impl Refusal {
    pub fn describe(&self, place: impl Fn(TextSize) -> String) -> String {
        match self {
            Self::TooDeep => format!("it is nested past the limit of {MAX_DEPTH} levels"),
            Self::Syntax { at, message, is_python_2 } => {
                let cause = if *is_python_2 { "it is Python 2, and only Python 3 is checked: " } else { "" };
                format!("{cause}syntax error at {}: {message}", place(*at))
            }
        }
    }
}

pub fn parse(code: &str, kind: PySourceType) -> Result<Parsed<ModModule>, Refusal> {
    if has_runaway_nesting(code) {
        return Err(Refusal::TooDeep);
    }
    let mut parsed = within_depth(parse_unchecked_source(code, kind))?;
    if !parsed.errors().is_empty()
        && let Some(masked) = without_bare_raises(code, &parsed)
    {
        parsed = within_depth(parse_unchecked_source(&masked, kind))?;
    }
    let Some(error) = parsed.errors().first() else { return Ok(parsed) };
    let at = code.floor_char_boundary(error.location.start().into());
    let at = TextSize::try_from(at).unwrap_or_default();
    let is_python_2 =
        is_python_2(&code[code.line_start(at).into()..at.into()], &code[at.into()..code.line_end(at).max(at).into()]);
    Err(Refusal::Syntax { at, message: error.error.to_string(), is_python_2 })
}

fn within_depth(parsed: Parsed<ModModule>) -> Result<Parsed<ModModule>, Refusal> {
    let mut depth = Depth::default();
    depth.visit_body(parsed.suite());
    if depth.deepest > MAX_DEPTH {
        // Dropping the tree would recurse as deep as it goes.
        std::mem::forget(parsed);
        return Err(Refusal::TooDeep);
    }
    Ok(parsed)
}

/// The parser wants an expression between `raise` and `;`. A `pass` of the same length keeps each position.
fn without_bare_raises(code: &str, parsed: &Parsed<ModModule>) -> Option<String> {
    let mut masked = None;
    for pair in parsed.tokens().windows(2) {
        if (pair[0].kind(), pair[1].kind()) == (TokenKind::Raise, TokenKind::Semi) {
            masked
                .get_or_insert_with(|| code.to_owned())
                .replace_range(std::ops::Range::<usize>::from(pair[0].range()), "pass ");
        }
    }
    masked
}

/// Judges by the line of the error, before and from the place where the parser gave up.
fn is_python_2(before: &str, rest: &str) -> bool {
    let last_word = before.trim_end().rsplit(|it: char| !it.is_alphanumeric() && it != '_').next().unwrap_or_default();
    let statement = before.trim_start();
    let is_octal = rest.starts_with('0') && rest[1..].starts_with(|it: char| it.is_ascii_digit());
    ["print", "exec", "ur"].contains(&last_word)
        || is_octal
        || rest.starts_with('`')
        || (rest.starts_with(['L', 'l']) && before.ends_with(|it: char| it.is_ascii_hexdigit()))
        || (rest.starts_with('>') && before.ends_with('<'))
        || rest.starts_with("<>")
        || (["raise ", "except "].iter().any(|it| statement.starts_with(it)) && rest.contains(','))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nesting_is_counted_in_code_only() {
        assert!(!has_runaway_nesting(&"(".repeat(MAX_DEPTH)));
        assert!(has_runaway_nesting(&"(".repeat(MAX_DEPTH + 1)));
        assert!(has_runaway_nesting(&"-".repeat(100 * MAX_DEPTH)));
        assert!(!has_runaway_nesting(&format!("'{}'", "(".repeat(2 * MAX_DEPTH))));
        assert!(!has_runaway_nesting(&"-1, ".repeat(30 * MAX_DEPTH)));
    }
}
