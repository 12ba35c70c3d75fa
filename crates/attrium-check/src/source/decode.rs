//! From bytes to text, as CPython reads a source file.

/// Python's own codecs, so that each coding line means what it does there.
pub trait Codecs: Sync {
    /// # Errors
    /// Why the bytes are not in that encoding.
    fn decode(&self, encoding: &str, bytes: &[u8]) -> Result<String, String>;

    /// # Errors
    /// Why the text cannot be put in that encoding.
    fn encode(&self, encoding: &str, text: &str) -> Result<Vec<u8>, String>;
}

/// How a file was saved.
pub struct Encoding {
    has_mark: bool,
    /// `None` is UTF-8.
    name: Option<String>,
}

impl Encoding {
    pub fn encode(&self, text: &str, codecs: &dyn Codecs) -> Result<Vec<u8>, String> {
        let bytes = self.name.as_ref().map_or_else(|| Ok(text.into()), |name| codecs.encode(name, text))?;
        Ok([if self.has_mark { MARK } else { b"" }, &bytes].concat())
    }
}

const MARK: &[u8] = b"\xef\xbb\xbf";

/// The encoding named in a comment on one of the first two lines.
fn coding_line(bytes: &[u8]) -> Option<String> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]).replace("\r\n", "\n");
    let lines = head.split(['\n', '\r']).take(2).map(|line| line.trim_start_matches([' ', '\t', '\x0c']));
    lines.take_while(|line| line.is_empty() || line.starts_with('#')).find_map(|line| {
        let rest =
            line.match_indices("coding").find_map(|(at, word)| line[at + word.len()..].strip_prefix([':', '=']))?;
        let name = rest
            .trim_start_matches([' ', '\t'])
            .split(|it: char| !it.is_ascii_alphanumeric() && !"-_.".contains(it))
            .next()?;
        (!name.is_empty()).then(|| name.to_lowercase().replace('_', "-"))
    })
}

pub fn decode(mut bytes: Vec<u8>, codecs: &dyn Codecs) -> Result<(String, Encoding), String> {
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") || bytes.contains(&0) {
        return Err("it is UTF-16, or holds null bytes, and Python reads neither: save it as UTF-8".to_owned());
    }
    let has_mark = bytes.starts_with(MARK);
    if has_mark {
        bytes.drain(..3);
    }
    let is_named = |name: &str, family: &str| {
        name == family || name.strip_prefix(family).is_some_and(|rest| rest.starts_with('-'))
    };
    let is_latin = |name: &str| ["latin-1", "iso-8859-1", "iso-latin-1"].iter().any(|family| is_named(name, family));
    let name = coding_line(&bytes).filter(|name| !is_named(name, "utf-8"));
    let name = name.map(|name| if is_latin(&name) { "latin-1".to_owned() } else { name });
    let text = match &name {
        Some(name) if is_latin(name) => bytes.into_iter().map(char::from).collect(),
        Some(name) => codecs.decode(name, &bytes)?,
        None => String::from_utf8(bytes).map_err(|error| {
            let line = error.as_bytes()[..error.utf8_error().valid_up_to()].split(|byte| *byte == b'\n').count();
            format!("line {line} is not valid UTF-8, and no coding line names another encoding")
        })?,
    };
    Ok((text, Encoding { has_mark, name }))
}

/// With each line ending in `\n`.
pub fn normalized(text: String) -> String {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Naming;

    impl Codecs for Naming {
        fn decode(&self, encoding: &str, _: &[u8]) -> Result<String, String> {
            Ok(format!("<{encoding}>"))
        }

        fn encode(&self, encoding: &str, _: &str) -> Result<Vec<u8>, String> {
            Ok(encoding.into())
        }
    }

    fn text(bytes: &[u8]) -> Result<String, String> {
        decode(bytes.to_vec(), &Naming).map(|(text, _)| normalized(text))
    }

    #[test]
    fn a_byte_order_mark_goes_and_each_line_ends_alike() {
        assert_eq!(text(b"\xef\xbb\xbfa\r\nb\rc\n").unwrap(), "a\nb\nc\n");
    }

    #[test]
    fn a_coding_line_counts_only_among_the_first_two_comments() {
        assert_eq!(text(b"#!python\n# -*- coding: Shift_JIS -*-\n").unwrap(), "<shift-jis>");
        assert_eq!(text(b"# coding=latin-1\n\xe9").unwrap(), "# coding=latin-1\n\u{e9}");
        for ignored in ["x = 1\n# coding: cp1252\n", "#\n#\n# coding: cp1252\n", "# coding: utf-8-unix\n"] {
            assert_eq!(text(ignored.as_bytes()).unwrap(), ignored);
        }
    }

    #[test]
    fn bad_bytes_are_refused_with_the_cause() {
        assert!(text(b"a\nb\n\xe9\n").unwrap_err().starts_with("line 3 is not valid UTF-8"));
        assert!(text(b"\xff\xfea\0").unwrap_err().contains("UTF-16"));
    }
}
