//! Reads JSON straight into models, lists and dicts. Any other part is read as plain data, and loaded from that.

use jiter::{NumberAny, NumberInt, Peek};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString};

use super::collections::push;
use super::form::ClassPlan;
use super::json_source::Source;
use super::loader::{Any, Loaded, Loader, Stop};
use super::records::{Filling, Route, schema_of};
use super::scalars::from_string;
use super::unions::Tag;
use crate::ffi::object;
use crate::schema::{FieldInfo, Schema};
use crate::validate::{Kind, Validator};

/// Whether the digits of floats are kept, in case one is meant for a `Decimal`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Digits {
    Keep,
    Drop,
}

impl<'py> Loader<'py> {
    pub fn read_document(&mut self, validator: &Bound<'py, Validator>, bytes: &[u8]) -> Loaded<'py> {
        let mut source = Source::new(self.py, bytes);
        let peek = source.document.parsed(source.jiter.peek())?;
        let outcome = self.read(&mut source, validator, peek);
        if matches!(outcome, Ok(_) | Err(Stop::Invalid)) {
            source.document.parsed(source.jiter.finish())?;
        }
        outcome
    }

    /// Uses up the value, even if it is invalid.
    fn read(&mut self, source: &mut Source<'_, 'py>, validator: &Bound<'py, Validator>, peek: Peek) -> Loaded<'py> {
        let py = self.py;
        match (&validator.get().kind, peek) {
            (Kind::Builtin(class) | Kind::Instance(class) | Kind::Record(class, _), Peek::Object | Peek::String) => {
                let plan = ClassPlan::of(validator, class)?;
                if peek == Peek::String {
                    let text = source.document.parsed(source.jiter.known_str())?;
                    return match from_string(py, plan.get(), text) {
                        Some(loaded) => Ok(loaded?),
                        None => self.load(validator, &object::new_string(py, text)?),
                    };
                }
                if let Some(schema) = schema_of(py, plan.get()) {
                    return self.nested(|this| this.read_model(source, validator, &schema));
                }
            }
            (Kind::List(..), Peek::Array) => {
                let list = PyList::empty(py);
                return self.nested(|this| this.read_list(source, validator, &list)).map(|()| list.into_any());
            }
            (Kind::Dict(key, item, _), Peek::Object) => {
                let dict = self.nested(|this| {
                    this.read_dict(source, key.bind(py), |this, source, peek| this.read(source, item.bind(py), peek))
                })?;
                return self.require_length(validator, dict.len(), &dict).map(|()| dict.into_any());
            }
            (Kind::Named(..), _) if let Some(target) = validator.get().target(py) => {
                crate::ffi::stack::require_room(py)?;
                return self.read(source, &target, peek);
            }
            (Kind::Union(members), Peek::Object | Peek::Array)
                if let Some(member) = self.sole_member(source, validator, members, peek)? =>
            {
                return self.read(source, &member, peek);
            }
            _ => {}
        }
        let digits = if matches!(validator.get().kind, Kind::Any) || validator.get().is_plain() {
            Digits::Drop
        } else {
            Digits::Keep
        };
        self.read_then(source, peek, digits, |this, value| this.load(validator, value))
    }

    #[inline]
    fn read_then<T>(
        &mut self,
        source: &mut Source<'_, 'py>,
        peek: Peek,
        digits: Digits,
        load: impl FnOnce(&mut Self, &Any<'py>) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let (is_outermost, waiting) = (self.digits.is_empty(), self.non_finite.waiting);
        let outcome = self.read_plain(source, peek, digits).and_then(|value| {
            let loaded = load(self, &value)?;
            if self.non_finite.waiting > waiting { self.judge_non_finite(&value).map(|()| loaded) } else { Ok(loaded) }
        });
        self.non_finite.waiting = waiting;
        if is_outermost && !self.digits.is_empty() {
            self.digits = rustc_hash::FxHashMap::default();
            self.non_finite.excused.clear();
        }
        outcome
    }

    /// The member that must be meant: the only one for this kind of value, or the one whose tag lies ahead.
    fn sole_member(
        &mut self,
        source: &Source<'_, 'py>,
        union: &Bound<'py, Validator>,
        members: &[Py<Validator>],
        peek: Peek,
    ) -> Result<Option<Bound<'py, Validator>>, Stop> {
        let py = self.py;
        if let [first, second] = members
            && let Some(other) =
                [(first, second), (second, first)].iter().find(|it| matches!(it.0.get().kind, Kind::None))
        {
            let fits = matches!(
                (&other.1.get().kind, peek),
                (Kind::List(..), Peek::Array) | (Kind::Dict(..) | Kind::Instance(_), Peek::Object)
            );
            return Ok(fits.then(|| other.1.bind(py).clone()));
        }
        let tag = Tag::of(union, members)?;
        let Some(wanted) = tag.get().key.as_ref().filter(|_| peek == Peek::Object) else { return Ok(None) };
        let (wanted, mut ahead) = (wanted.to_str(py)?, source.jiter.clone());
        let mut is_tag = ahead.known_object().ok().flatten().map(|key| key == wanted);
        while is_tag == Some(false) {
            is_tag = ahead.next_skip().ok().and_then(|()| ahead.next_key().ok().flatten().map(|key| key == wanted));
        }
        let Some(given) = is_tag.and_then(|_| ahead.next_str().ok()).map(|text| PyString::new(py, text)) else {
            return Ok(None);
        };
        let chosen = self.attempt(|this| this.choose(tag.get(), Some(&given)).map(Bound::into_any))?;
        Ok(chosen.ok().and_then(|member| member.cast_into().ok()))
    }

    fn read_model(
        &mut self,
        source: &mut Source<'_, 'py>,
        validator: &Bound<'py, Validator>,
        schema: &Bound<'py, Schema>,
    ) -> Loaded<'py> {
        let mut filling = Filling::begin(validator, schema)?;
        let mut before = b'{';
        while let Some((index, info)) = self.next_field(source, &mut filling, before)? {
            let (is_new, peek) = (filling.mark_given(index), source.document.parsed(source.jiter.peek())?);
            self.in_field(&mut filling, info, |this, filling| {
                if is_new {
                    return this.read_field(source, filling, info, peek);
                }
                source.document.parsed(source.jiter.known_skip(peek)).and_then(|()| Err(this.repeated()))
            })?;
            before = b',';
        }
        self.complete(filling)
    }

    /// Reads up to the value of the next field. `before` is what comes before the next key.
    #[inline]
    fn next_field<'a>(
        &mut self,
        source: &mut Source<'_, 'py>,
        filling: &mut Filling<'a, 'py>,
        before: u8,
    ) -> Result<Option<(usize, &'a FieldInfo)>, Stop> {
        if let Some(expected) = filling.expected().filter(|(_, info)| source.skip_key(before, &info.key_json)) {
            return Ok(Some(expected));
        }
        let (py, schema) = (self.py, filling.schema);
        let mut next = if before == b'{' { source.jiter.known_object() } else { source.jiter.next_key() };
        while let Some(key) = source.document.parsed(next)? {
            if let Some(found) = schema.find_key(key) {
                return Ok(Some(found));
            }
            if !self.ignores_unknown {
                filling.is_valid &= self.pass_over(schema.class.bind(py), &PyString::new(py, key), || schema.keys())?;
            }
            source.document.parsed(source.jiter.next_skip())?;
            next = source.jiter.next_key();
        }
        Ok(None)
    }

    #[inline]
    fn read_field(
        &mut self,
        source: &mut Source<'_, 'py>,
        filling: &Filling<'_, 'py>,
        info: &FieldInfo,
        peek: Peek,
    ) -> Result<(), Stop> {
        // Numbers and strings that are good as they are make up most data.
        if info.takes_plain_values() && peek != Peek::Array && peek != Peek::Object {
            let value = self.read_atom(source, peek, Digits::Drop)?;
            return if !self.is_text && filling.try_fill(info, &value) {
                Ok(())
            } else {
                self.fill_field(filling, info, &value)
            };
        }
        match filling.route(info)? {
            Route::Slot(validator) => self.read(source, validator, peek).map(|loaded| filling.fill(info, loaded)),
            Route::List(validator) if peek == Peek::Array => {
                let list = filling.new_list(info, validator)?;
                self.nested(|this| this.read_list(source, validator, &list))?;
                filling.fill(info, list.into_any());
                Ok(())
            }
            Route::List(validator) | Route::Checked(validator) => {
                let loaded = self.read(source, validator, peek)?;
                self.put(filling, info, &loaded)
            }
            Route::Converter(_) => {
                self.read_then(source, peek, Digits::Keep, |this, value| this.fill_field(filling, info, value))
            }
        }
    }

    #[inline]
    fn read_list(
        &mut self,
        source: &mut Source<'_, 'py>,
        validator: &Bound<'py, Validator>,
        list: &Bound<'py, PyList>,
    ) -> Result<(), Stop> {
        let Kind::List(item, _) = &validator.get().kind else { return Ok(()) };
        let py = self.py;
        let count = self.read_items(source, list, |this, source, peek| this.read(source, item.bind(py), peek))?;
        self.require_length(validator, count, list)?;
        if list.len() == count { Ok(()) } else { Err(Stop::Invalid) }
    }

    /// Returns how many there were, the invalid ones included.
    #[inline]
    fn read_items<'j>(
        &mut self,
        source: &mut Source<'j, 'py>,
        list: &Bound<'py, PyList>,
        read: impl Fn(&mut Self, &mut Source<'j, 'py>, Peek) -> Loaded<'py>,
    ) -> Result<usize, Stop> {
        let (py, mut count) = (self.py, 0);
        let mut next = source.document.parsed(source.jiter.known_array())?;
        while let Some(peek) = next {
            let loaded = self.within(|| PyInt::new(py, count).into_any(), |this| read(this, source, peek))?;
            loaded.map_or(Ok(()), |loaded| push(list, &loaded))?;
            count += 1;
            next = source.document.parsed(source.jiter.array_step())?;
        }
        Ok(count)
    }

    fn read_dict<'j>(
        &mut self,
        source: &mut Source<'j, 'py>,
        keys: &Bound<'py, Validator>,
        read: impl Fn(&mut Self, &mut Source<'j, 'py>, Peek) -> Loaded<'py>,
    ) -> Result<Bound<'py, PyDict>, Stop> {
        let (dict, mut is_valid) = (PyDict::new(self.py), true);
        let mut next = source.document.parsed(source.jiter.known_object())?;
        while let Some(key) = next {
            let (key, peek) = (object::new_string(self.py, key)?, source.document.parsed(source.jiter.peek())?);
            is_valid &= self.entry(&dict, keys, &key, |this| read(this, source, peek))?;
            next = source.document.parsed(source.jiter.next_key())?;
        }
        if is_valid { Ok(dict) } else { Err(Stop::Invalid) }
    }

    /// As `json.loads` would, but refusing what it would lose.
    fn read_plain(&mut self, source: &mut Source<'_, 'py>, peek: Peek, digits: Digits) -> Loaded<'py> {
        let read = |this: &mut Self, source: &mut Source<'_, 'py>, peek| this.read_plain(source, peek, digits);
        match peek {
            Peek::Array => {
                let list = PyList::empty(self.py);
                let count = self.nested(|this| this.read_items(source, &list, read))?;
                if list.len() == count { Ok(list.into_any()) } else { Err(Stop::Invalid) }
            }
            Peek::Object => {
                let any = Validator::shared_any(self.py)?;
                self.nested(|this| this.read_dict(source, any, read)).map(Bound::into_any)
            }
            _ => self.read_atom(source, peek, digits),
        }
    }

    #[inline(always)]
    #[expect(clippy::inline_always, reason = "the hot path of every field")]
    fn read_atom(&mut self, source: &mut Source<'_, 'py>, peek: Peek, digits: Digits) -> Loaded<'py> {
        let (py, Source { jiter, document }) = (self.py, source);
        let start = jiter.current_index();
        Ok(match peek {
            Peek::String => object::new_string(py, document.parsed(jiter.known_str())?)?,
            Peek::Null => document.parsed(jiter.known_null()).map(|()| py.None().into_bound(py))?,
            Peek::True | Peek::False => PyBool::new(py, document.parsed(jiter.known_bool(peek))?).to_owned().into_any(),
            _ => match document.parsed(jiter.known_number(peek))? {
                NumberAny::Int(NumberInt::Int(number)) => PyInt::new(py, number).into_any(),
                NumberAny::Float(number) if number.is_finite() && digits == Digits::Drop => {
                    PyFloat::new(py, number).into_any()
                }
                number => {
                    return self.unusual_number(
                        &number,
                        &String::from_utf8_lossy(jiter.slice_to_current(start)),
                        digits,
                    );
                }
            },
        })
    }

    fn unusual_number(&mut self, number: &NumberAny, text: &str, digits: Digits) -> Loaded<'py> {
        let NumberAny::Float(number) = *number else {
            let whole = self.py.get_type::<PyInt>().call1((text,));
            return whole.map_err(|error| self.note(super::problems::Detail::Raised(error)));
        };
        let value = PyFloat::new(self.py, number).into_any();
        if !number.is_finite() {
            if digits == Digits::Drop {
                return Err(self.not_finite(&value));
            }
            self.non_finite.waiting += 1;
        }
        self.digits.insert(object::address(&value), (value.clone(), text.into()));
        Ok(value)
    }
}
