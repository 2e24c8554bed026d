//! Reading JSON text piece by piece.
//!
//! A tree of values takes up to a hundred times the memory of its text. So a file is kept as text,
//! and a tree is built for only one of its items at a time.

use serde::de::IgnoredAny;
use serde_json::{Deserializer, Value};

use super::encoding::line_at;
use super::limits::check_item;
use super::validate::validate;
use crate::formats::Host;
use crate::model::{Error, Result, json};

const WHITESPACE: [char; 4] = [' ', '\t', '\r', '\n'];

/// The text of one JSON value in a file that has passed [`validate`].
#[derive(Clone, Copy)]
pub struct JsonSpan<'a> {
    file: &'a str,
    /// A slice of `file`, with no whitespace around it.
    text: &'a str,
    host: &'a dyn Host,
}

impl<'a> JsonSpan<'a> {
    /// Validates a file, and returns its outermost value.
    pub fn open(file: &'a str, host: &'a dyn Host) -> Result<Self> {
        let text = file.trim_matches(WHITESPACE);
        if text.is_empty() {
            return Err(Error::invalid("the document is empty")
                .hint("Pass the file's contents. In psql, check that the variable was set."));
        }
        validate(file, host)?;
        Ok(Self { file, text, host })
    }

    pub fn is_array(self) -> bool {
        self.text.starts_with('[')
    }

    pub fn is_object(self) -> bool {
        self.text.starts_with('{')
    }

    fn is_null(self) -> bool {
        self.text == "null"
    }

    /// The values directly inside an array, or the keys and values of an object in turn.
    fn children(self) -> impl Iterator<Item = JsonSpan<'a>> {
        let mut rest = self.text.strip_prefix(['[', '{']).unwrap_or_default();
        std::iter::from_fn(move || {
            rest = rest
                .trim_start_matches(|next| WHITESPACE.contains(&next) || matches!(next, ',' | ':'));
            let mut values = Deserializer::from_str(rest).into_iter::<IgnoredAny>();
            // The text is valid, so this fails only at the closing bracket.
            values.next()?.ok()?;
            let text;
            (text, rest) = rest.split_at_checked(values.byte_offset())?;
            Some(Self { text, ..self })
        })
    }

    /// The elements of an array. Any other value has none.
    pub fn items(self) -> impl Iterator<Item = JsonSpan<'a>> {
        self.children().take_while(move |_| self.is_array())
    }

    /// The fields of an object that are not null. Any other value has none.
    pub fn fields(self) -> impl Iterator<Item = (String, JsonSpan<'a>)> {
        let mut children = self.children().take_while(move |_| self.is_object());
        let fields = std::iter::from_fn(move || {
            let name = serde_json::from_str(children.next()?.text).ok()?;
            Some((name, children.next()?))
        });
        fields.filter(|(_, value)| !value.is_null())
    }

    /// Builds the tree of this value, if it is within the limits and there is memory for it.
    pub fn parse(self) -> Result<Value> {
        check_item(self.text)?;
        self.host.checkpoint();
        self.host.ensure_room_for_json(self.text)?;
        json::parse(self.text, "document")
    }

    /// Adds to an error about this value the number of the line on which the value starts.
    pub fn add_line_to(self, error: Error) -> Error {
        let offset = self.text.as_ptr().addr() - self.file.as_ptr().addr();
        let line = format!("The item starts on line {}.", line_at(self.file.as_bytes(), offset));
        let detail = match &error.detail {
            Some(detail) => format!("{line} {detail}"),
            None => line,
        };
        error.detail(detail)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::tests::NoDatabase;

    #[test]
    fn takes_values_apart() {
        let root = JsonSpan::open(
            " {\"a\" : [1,\"],\\\"\" , {\"b\":[]},true],\r\n\"\\u0062\":null, \"c\":-2}\n",
            &NoDatabase,
        )
        .unwrap();
        let fields: Vec<_> = root.fields().collect();
        assert_eq!(fields.iter().map(|(name, _)| name).collect::<Vec<_>>(), ["a", "c"]);
        let items: Vec<_> = fields[0].1.items().map(|item| item.text).collect();
        assert_eq!(items, ["1", "\"],\\\"\"", "{\"b\":[]}", "true"]);
        assert_eq!(json::count_values(fields[0].1.text), 7);
    }

    #[test]
    fn a_repeated_key_is_reported_with_its_path() {
        let error = JsonSpan::open("{\"a\": [{}, {\"b\": 1,\n\"\\u0062\": 2}]}", &NoDatabase)
            .err()
            .unwrap();
        assert!(error.message.starts_with("invalid document: the key \"b\" is repeated at line 2"));
        assert_eq!(error.path.as_deref(), Some(".a[1].b"));
    }
}
