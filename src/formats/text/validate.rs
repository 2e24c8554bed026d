//! Checking the syntax of a whole file, without building a tree of its values.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::fmt;

use foldhash::HashSet;
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Deserializer;

use crate::formats::Host;
use crate::model::{Code, Error, Result};

const VALUES_PER_CHECKPOINT: usize = 4096;

/// Refuses text that is not JSON, is nested too deeply, or holds a NUL character, which PostgreSQL
/// cannot store. It also refuses a repeated key, since one of the two values would be lost
/// unnoticed.
pub fn validate(text: &str, host: &dyn Host) -> Result<()> {
    let validator = Validator { host, values_seen: Cell::new(0), error_path: RefCell::default() };
    let mut parser = Deserializer::from_str(text);
    (&validator).deserialize(&mut parser).and_then(|()| parser.end()).map_err(|cause| {
        let cause = cause.to_string();
        if cause.starts_with("recursion limit") {
            return Error::new(Code::Limit, "the document is nested too deeply")
                .hint("Take out the deeply nested fields. Rights need only a few levels.");
        }
        let path: String = validator.error_path.take().into_iter().rev().collect();
        let error = Error::invalid(format!("invalid document: {cause}"))
            .hint("Correct the JSON at that place, or fetch the file again if it was cut short.");
        if path.is_empty() { error } else { error.under(&path) }
    })
}

/// A serde visitor that looks at every value and keeps none.
struct Validator<'h> {
    host: &'h dyn Host,
    values_seen: Cell<usize>,
    /// The JSON path of an error, innermost part first. Each level adds its part as the error
    /// returns.
    error_path: RefCell<Vec<String>>,
}

type Validated<E> = std::result::Result<(), E>;

impl<'de> DeserializeSeed<'de> for &Validator<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Validated<D::Error> {
        let seen = self.values_seen.get();
        self.values_seen.set(seen + 1);
        if seen.is_multiple_of(VALUES_PER_CHECKPOINT) {
            self.host.checkpoint();
        }
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &Validator<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Validated<E> {
        Ok(())
    }

    fn visit_bool<E>(self, _: bool) -> Validated<E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Validated<E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Validated<E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Validated<E> {
        Ok(())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Validated<E> {
        if text.contains('\0') {
            Err(E::custom("text cannot hold a NUL character"))
        } else {
            Ok(())
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Validated<A::Error> {
        let mut index = 0;
        while items
            .next_element_seed(self)
            .inspect_err(|_| self.error_path.borrow_mut().push(format!("[{index}]")))?
            .is_some()
        {
            index += 1;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Validated<A::Error> {
        /// Borrows from the text unless the name has an escape. A bare `Cow` would always copy.
        #[derive(serde::Deserialize)]
        struct FieldName<'a>(#[serde(borrow)] Cow<'a, str>);

        let mut seen = HashSet::default();
        while let Some(FieldName(name)) = fields.next_key()? {
            self.visit_str(&name)?;
            let outcome = if seen.contains(&name) {
                Err(de::Error::custom(format_args!("the key \"{name}\" is repeated")))
            } else {
                fields.next_value_seed(self)
            };
            outcome.inspect_err(|_| self.error_path.borrow_mut().push(format!(".{name}")))?;
            seen.insert(name);
        }
        Ok(())
    }
}
