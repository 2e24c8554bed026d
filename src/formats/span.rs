//! JSON text that is taken apart piece by piece.
//!
//! A tree of values takes up to a hundred times the room of its text, so one is built only for
//! one item of a document at a time.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::fmt;

use foldhash::HashSet;
use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::{Deserializer, Value};

use super::Host;
use super::encoding::line_at;
use crate::model::error::check_limit;
use crate::model::{Code, Error, Result, json};

/// The most JSON values in one item, such as a pool with its ACL.
const MAX_VALUES: usize = 4_000_000;
const SPACE: [char; 4] = [' ', '\t', '\r', '\n'];

/// One value within a well-formed document.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    document: &'a str,
    text: &'a str,
    host: &'a dyn Host,
}

impl<'a> Span<'a> {
    /// Refuses what is not JSON, repeats a key, or holds a character that PostgreSQL cannot store.
    pub fn open(document: &'a str, host: &'a dyn Host) -> Result<Self> {
        let text = document.trim_matches(SPACE);
        if text.is_empty() {
            return Err(Error::invalid("the document is empty"));
        }
        let check = Check { host, values: Cell::new(0), steps: RefCell::default() };
        let mut parser = Deserializer::from_str(document);
        (&check).deserialize(&mut parser).and_then(|()| parser.end()).map_err(|cause| {
            let cause = cause.to_string();
            if cause.starts_with("recursion limit") {
                return Error::new(Code::Limit, "the document is nested too deeply");
            }
            let path: String = check.steps.take().into_iter().rev().collect();
            let error = Error::invalid(format!("invalid document: {cause}"));
            if path.is_empty() { error } else { error.under(&path) }
        })?;
        Ok(Self { document, text, host })
    }

    pub fn is_array(self) -> bool {
        self.text.starts_with('[')
    }

    pub fn is_object(self) -> bool {
        self.text.starts_with('{')
    }

    pub fn is_null(self) -> bool {
        self.text == "null"
    }

    /// The values directly inside an array or object, keys among them.
    fn parts(self) -> impl Iterator<Item = Span<'a>> {
        let mut rest = self.text.strip_prefix(['[', '{']).unwrap_or_default();
        std::iter::from_fn(move || {
            rest =
                rest.trim_start_matches(|next| SPACE.contains(&next) || matches!(next, ',' | ':'));
            let mut values = Deserializer::from_str(rest).into_iter::<IgnoredAny>();
            values.next()?.ok()?;
            let text;
            (text, rest) = rest.split_at_checked(values.byte_offset())?;
            Some(Self { text, ..self })
        })
    }

    /// The elements of an array. Anything else has none.
    pub fn items(self) -> impl Iterator<Item = Span<'a>> {
        self.parts().take_while(move |_| self.is_array())
    }

    /// The fields of an object that are not null. Anything else has none.
    pub fn fields(self) -> impl Iterator<Item = (String, Span<'a>)> {
        let mut parts = self.parts().take_while(move |_| self.is_object());
        let pairs = std::iter::from_fn(move || {
            Some((serde_json::from_str(parts.next()?.text).ok()?, parts.next()?))
        });
        pairs.filter(|(_, value)| !value.is_null())
    }

    pub fn value(self) -> Result<Value> {
        check_values(self.text)?;
        self.host.pulse();
        self.host.ensure_room_for_json(self.text)?;
        json::parse(self.text, "document")
    }

    /// Adds the line on which this value starts to a fault that lies within it.
    pub fn location(self, error: Error) -> Error {
        let offset = self.text.as_ptr().addr() - self.document.as_ptr().addr();
        let location =
            format!("The item starts on line {}.", line_at(self.document.as_bytes(), offset));
        let detail = error
            .detail
            .as_ref()
            .map_or_else(|| location.clone(), |detail| format!("{location} {detail}"));
        error.detail(detail)
    }
}

/// Refuses an item that has too many values to be built as a tree.
pub fn check_values(item: &str) -> Result<()> {
    if item.len() <= MAX_VALUES {
        return Ok(());
    }
    check_limit(count_values(item), MAX_VALUES, "values in one item of a document")
}

/// Each value but the outermost follows an opening bracket or a comma that is not in a string.
fn count_values(text: &str) -> usize {
    let (mut count, mut quoted, mut escaped) = (1, false, false);
    for byte in text.bytes() {
        quoted ^= byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        count += usize::from(!quoted && matches!(byte, b'[' | b'{' | b','));
    }
    count
}

/// Walks a document without keeping it.
struct Check<'h> {
    host: &'h dyn Host,
    values: Cell<usize>,
    /// The path to a fault, from the inside out.
    steps: RefCell<Vec<String>>,
}

type Checked<E> = std::result::Result<(), E>;

impl<'de> DeserializeSeed<'de> for &Check<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Checked<D::Error> {
        if self.values.replace(self.values.get() + 1).is_multiple_of(4096) {
            self.host.pulse();
        }
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &Check<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Checked<E> {
        Ok(())
    }

    fn visit_bool<E>(self, _: bool) -> Checked<E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Checked<E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Checked<E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Checked<E> {
        Ok(())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Checked<E> {
        if text.contains('\0') {
            Err(E::custom("text cannot hold a NUL character"))
        } else {
            Ok(())
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Checked<A::Error> {
        let mut index = 0;
        while items
            .next_element_seed(self)
            .inspect_err(|_| self.steps.borrow_mut().push(format!("[{index}]")))?
            .is_some()
        {
            index += 1;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Checked<A::Error> {
        #[derive(serde::Deserialize)]
        struct Name<'a>(#[serde(borrow)] Cow<'a, str>);

        let mut seen = HashSet::default();
        while let Some(Name(name)) = fields.next_key()? {
            self.visit_str(&name)?;
            let outcome = match seen.contains(&name) {
                true => Err(de::Error::custom(format_args!("the key \"{name}\" is repeated"))),
                false => fields.next_value_seed(self),
            };
            outcome.inspect_err(|_| self.steps.borrow_mut().push(format!(".{name}")))?;
            seen.insert(name);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::NoDatabase;
    use super::*;

    #[test]
    fn takes_values_apart() {
        let top = Span::open(
            " {\"a\" : [1,\"],\\\"\" , {\"b\":[]},true],\r\n\"\\u0062\":null, \"c\":-2}\n",
            &NoDatabase,
        )
        .unwrap();
        let fields: Vec<_> = top.fields().collect();
        assert_eq!(fields.iter().map(|(name, _)| name).collect::<Vec<_>>(), ["a", "c"]);
        let items: Vec<_> = fields[0].1.items().map(|item| item.text).collect();
        assert_eq!(items, ["1", "\"],\\\"\"", "{\"b\":[]}", "true"]);
        assert_eq!(count_values(fields[0].1.text), 7);
    }

    #[test]
    fn a_repeated_key_has_its_place() {
        let error =
            Span::open("{\"a\": [{}, {\"b\": 1,\n\"\\u0062\": 2}]}", &NoDatabase).err().unwrap();
        assert!(error.message.starts_with("invalid document: the key \"b\" is repeated at line 2"));
        assert_eq!(error.path.as_deref(), Some(".a[1].b"));
    }
}
