//! Writes a value as JSON, with the bytes that `json.dumps` would give for its plain data.

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyInt, PyString};

use super::dump::{Dumped, Dumper, Failure, Shape, plain_schema};
use super::loader::Any;
use crate::ffi::model::Instance;
use crate::ffi::object;
use crate::schema::{FieldInfo, Storage};

pub struct Writer {
    pub bytes: Vec<u8>,
    indent: Option<u8>,
    level: usize,
    /// Whether the innermost list or object has no item yet.
    is_empty: bool,
}

impl Writer {
    pub fn new(indent: Option<u8>) -> Self {
        Self { bytes: Vec::with_capacity(256), indent, level: 0, is_empty: true }
    }

    #[inline]
    fn open(&mut self, bracket: u8) {
        self.bytes.push(bracket);
        (self.level, self.is_empty) = (self.level + 1, true);
    }

    #[inline]
    fn close(&mut self, bracket: u8) {
        self.level -= 1;
        if !std::mem::take(&mut self.is_empty) {
            self.break_line();
        }
        self.bytes.push(bracket);
    }

    #[inline]
    fn break_line(&mut self) {
        if let Some(indent) = self.indent {
            self.bytes.push(b'\n');
            self.bytes.resize(self.bytes.len() + usize::from(indent) * self.level, b' ');
        }
    }

    #[inline]
    fn next_item(&mut self) {
        if !std::mem::take(&mut self.is_empty) {
            self.bytes.push(b',');
        }
        self.break_line();
    }

    #[inline]
    fn colon(&mut self) {
        self.bytes.push(b':');
        if self.indent.is_some() {
            self.bytes.push(b' ');
        }
    }

    #[inline]
    fn field(&mut self, info: &FieldInfo) {
        self.next_item();
        self.bytes.extend_from_slice(info.key_json.as_bytes());
        self.colon();
    }

    #[inline]
    fn string(&mut self, text: &[u8]) {
        let needs_escape = |byte: &u8| *byte < 0x20 || *byte == b'"' || *byte == b'\\';
        // With no early exit, the compiler tests many bytes at a time.
        if text.iter().fold(false, |found, byte| found | needs_escape(byte)) {
            return self.escaped(text);
        }
        self.bytes.reserve(text.len() + 2);
        self.bytes.push(b'"');
        self.bytes.extend_from_slice(text);
        self.bytes.push(b'"');
    }

    fn escaped(&mut self, text: &[u8]) {
        // Writing to a vector cannot fail.
        drop(serde_json::to_writer(&mut self.bytes, &String::from_utf8_lossy(text)));
    }

    /// `false` if the value is not one of the common atoms.
    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of every field")]
    fn try_atom(&mut self, value: &Any<'_>) -> bool {
        if let Some(text) = value.cast_exact::<PyString>().ok().and_then(object::utf8) {
            self.string(text);
        } else if let Some(number) = object::small_int(value) {
            self.bytes.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
        } else if let Some(number) =
            object::exact_float(value).filter(|it| *it == 0.0 || (1e-4..1e16).contains(&it.abs()))
        {
            self.bytes.extend_from_slice(zmij::Buffer::new().format_finite(number).as_bytes());
        } else if value.is_none() {
            self.bytes.extend_from_slice(b"null");
        } else if let Ok(truth) = value.cast::<PyBool>() {
            self.bytes.extend_from_slice(if truth.is_true() { b"true" } else { b"false" });
        } else {
            return false;
        }
        true
    }

    fn atom<'py>(&mut self, value: &Any<'py>) -> Dumped<'py, ()> {
        if self.try_atom(value) {
            return Ok(());
        }
        if value.is_instance_of::<PyString>() {
            return Err(Failure::because("it holds a lone surrogate, which UTF-8 cannot"));
        }
        let text = value.repr().map_err(|_| Failure::because("it has more digits than Python will write"))?;
        self.bytes.extend_from_slice(text.to_str()?.as_bytes());
        Ok(())
    }
}

impl<'py> Dumper<'py> {
    #[inline]
    pub fn json(&mut self, value: &Any<'py>, out: &mut Writer) -> Dumped<'py, ()> {
        if out.try_atom(value) { Ok(()) } else { self.compound(value, out) }
    }

    fn compound(&mut self, value: &Any<'py>, out: &mut Writer) -> Dumped<'py, ()> {
        let py = self.py;
        if let Some(instance) = Instance::of(value).filter(|_| self.keeps_defaults)
            && let Some(schema) = plain_schema(instance)
        {
            return self.bracketed(value, *b"{}", out, |this, out| {
                for info in schema.get().fields.iter().filter(|info| info.is_dumped) {
                    if let Storage::Slot(offset) = info.storage
                        && let Some(item) = instance.get(offset)
                    {
                        out.field(info);
                        this.json(&item, out).map_err(|failure| failure.in_field(value, info))?;
                    }
                }
                Ok(())
            });
        }
        match self.shape(value)? {
            Shape::Atom(atom) => out.atom(&atom),
            Shape::Text => {
                out.string(&self.text);
                Ok(())
            }
            Shape::List(items) => self.bracketed(value, *b"[]", out, |this, out| {
                items.iter().enumerate().try_for_each(|(index, item)| {
                    out.next_item();
                    this.json(&item, out).map_err(|failure| failure.at(&PyInt::new(py, index)))
                })
            }),
            Shape::Mapping(entries) => self.bracketed(value, *b"{}", out, |this, out| {
                this.with_text_keys(entries)?.into_iter().try_for_each(|(key, item)| {
                    out.next_item();
                    out.atom(&key)
                        .map(|()| out.colon())
                        .and_then(|()| this.json(&item, out))
                        .map_err(|failure| failure.at(&key))
                })
            }),
            Shape::Record(entries) => self.bracketed(value, *b"{}", out, |this, out| {
                entries.iter().try_for_each(|entry| {
                    out.next_item();
                    out.atom(&entry.key).map(|()| out.colon())?;
                    this.json(&entry.value, out).map_err(|failure| failure.in_entry(value, entry))
                })
            }),
            Shape::Model(model) => self.bracketed(value, *b"{}", out, |this, out| {
                this.each_field(&model, |this, info, item| {
                    out.field(info);
                    this.json(item, out)
                })
            }),
        }
    }

    #[inline]
    fn bracketed(
        &mut self,
        container: &Any<'py>,
        [opening, closing]: [u8; 2],
        out: &mut Writer,
        body: impl FnOnce(&mut Self, &mut Writer) -> Dumped<'py, ()>,
    ) -> Dumped<'py, ()> {
        out.open(opening);
        self.inside(container, |this| body(this, out))?;
        out.close(closing);
        Ok(())
    }
}
