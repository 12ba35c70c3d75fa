//! Lines of an explanation, and how they look in a terminal and in a notebook.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};

/// Notebooks would otherwise take text between dollar signs for mathematics.
pub const TABLE: &str = r#"<table class="tex2jax_ignore mathjax_ignore" style="font-family:monospace;color:inherit">"#;
pub const CELL: &str = "text-align:left;vertical-align:top;padding:2px 8px";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Heading,
    Step,
    Result,
    Shadowed,
    Note,
}

impl Role {
    /// The label, the style in a terminal, and the colour on a page, which suits light and dark themes.
    fn look(self) -> (&'static str, Style, &'static str) {
        match self {
            Self::Heading => ("", Style::new().bold(), "inherit"),
            Self::Step => ("look", Style::new().dimmed(), "#888"),
            Self::Result => ("result", AnsiColor::Green.on_default().bold(), "#2a9d4f"),
            Self::Shadowed => ("shadowed", AnsiColor::Yellow.on_default(), "#c08400"),
            Self::Note => ("note", AnsiColor::Cyan.on_default(), "#2f8fc0"),
        }
    }
}

pub struct Line {
    pub role: Role,
    pub text: String,
    /// `file:line`.
    pub place: Option<String>,
}

/// Lines that can be shown as text or as HTML.
#[derive(Default)]
pub struct Report(pub Vec<Line>);

/// Spells out each character that a terminal would obey, or that reorders text.
pub fn escape_controls(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for it in text.chars() {
        if it.is_control() || matches!(it, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            escaped.extend(it.escape_default());
        } else {
            escaped.push(it);
        }
    }
    escaped
}

impl Report {
    pub fn say(&mut self, role: Role, text: impl AsRef<str>) {
        self.say_at(role, text, None);
    }

    pub fn say_at(&mut self, role: Role, text: impl AsRef<str>, place: Option<String>) {
        self.0.push(Line { role, text: escape_controls(text.as_ref()), place: place.map(|it| escape_controls(&it)) });
    }

    pub fn texts(&self, role: Role) -> Vec<&str> {
        self.0.iter().filter(|line| line.role == role).map(|line| line.text.as_str()).collect()
    }

    pub fn text(&self, coloured: bool) -> String {
        let paint =
            |style: Style, text: &str| if coloured { format!("{style}{text}{style:#}") } else { text.to_owned() };
        let line = |Line { role, text, place }: &Line| {
            let (label, style, _) = role.look();
            let place =
                place.as_ref().map_or_else(String::new, |it| paint(Style::new().dimmed(), &format!("  [{it}]")));
            match role {
                Role::Heading => paint(style, text) + &place,
                _ => format!("  {}  {text}{place}", paint(style, &format!("{label:<8}"))),
            }
        };
        self.0.iter().map(line).collect::<Vec<_>>().join("\n")
    }

    pub fn html(&self) -> String {
        let mut html = TABLE.to_owned();
        for Line { role, text, place } in &self.0 {
            let (label, _, colour) = role.look();
            let (text, place) =
                (html_escape::encode_safe(text), html_escape::encode_safe(place.as_deref().unwrap_or("")));
            let _ = match role {
                Role::Heading => write!(html, r#"<tr><th colspan="3" style="{CELL}">{text}</th></tr>"#),
                _ => write!(
                    html,
                    r#"<tr><td style="{CELL};color:{colour};font-weight:bold">{label}</td><td style="{CELL}">{text}</td><td style="{CELL};color:#888">{place}</td></tr>"#
                ),
            };
        }
        html + "</table>"
    }
}
