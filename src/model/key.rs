//! Keys: the application's own ids for users, pools, rows and all else.
//!
//! A key is text, and equals a column value when it equals the value's text form. Text that is
//! exactly how PostgreSQL prints an integer or a uuid is held as that number, so a column of
//! those types is compared without being printed.

use std::fmt;
use std::rc::Rc;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Result;
use super::error::check_key_length;

const ABSENT: &str = "\0";

/// The part of a reference after the colon. `12` is an `Int`, but `012` and `ada` are `Text`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Key {
    Int(i64),
    Uuid([u8; 16]),
    /// Never the printed form of an integer or a uuid: build keys with [`Key::new`].
    Text(Rc<str>),
}

/// A key that borrows its text, so that a column value can be compared without an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum KeyView<'a> {
    Int(i64),
    Uuid([u8; 16]),
    Text(&'a str),
}

impl<'a> KeyView<'a> {
    pub fn new(text: &'a str) -> Self {
        printed_int(text)
            .map(Self::Int)
            .or_else(|| printed_uuid(text).map(Self::Uuid))
            .unwrap_or(Self::Text(text))
    }

    pub fn to_key(self) -> Key {
        match self {
            Self::Int(number) => Key::Int(number),
            Self::Uuid(bytes) => Key::Uuid(bytes),
            Self::Text(text) => Key::Text(text.into()),
        }
    }
}

impl Key {
    pub fn new(text: &str) -> Self {
        KeyView::new(text).to_key()
    }

    /// A key from a user's input. Fails if it is longer than [`super::MAX_KEY_BYTES`].
    pub fn checked(text: &str) -> Result<Self> {
        check_key_length(text.len(), "a key")?;
        Ok(Self::new(text))
    }

    /// Stands for the key of a row whose table has none. No user's text and no column's value can
    /// equal it, since neither can hold a NUL character.
    pub fn absent() -> Self {
        thread_local!(static KEY: Key = Key::Text(ABSENT.into()));
        KEY.with(Clone::clone)
    }

    pub fn is_absent(&self) -> bool {
        self.view() == KeyView::Text(ABSENT)
    }

    pub fn view(&self) -> KeyView<'_> {
        match self {
            Self::Int(number) => KeyView::Int(*number),
            Self::Uuid(bytes) => KeyView::Uuid(*bytes),
            Self::Text(text) => KeyView::Text(text),
        }
    }

    /// Whether this is the key `text`.
    pub fn is(&self, text: &str) -> bool {
        self.view() == KeyView::new(text)
    }
}

/// The integer that prints as exactly this text: with no plus sign and no leading zero.
fn printed_int(text: &str) -> Option<i64> {
    let is_canonical =
        matches!(text.as_bytes(), [b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..]);
    if is_canonical { text.parse().ok() } else { None }
}

/// Where the printed form of a uuid has its hyphens.
const HYPHENS: [usize; 4] = [8, 13, 18, 23];

/// The uuid that prints as exactly this text: in lower case, with hyphens.
fn printed_uuid(text: &str) -> Option<[u8; 16]> {
    if text.len() != 36 {
        return None;
    }
    let mut number = 0u128;
    for (position, byte) in text.bytes().enumerate() {
        match (HYPHENS.contains(&position), byte) {
            (true, b'-') => {}
            (false, b'0'..=b'9') => number = number << 4 | u128::from(byte - b'0'),
            (false, b'a'..=b'f') => number = number << 4 | u128::from(byte - b'a' + 10),
            _ => return None,
        }
    }
    Some(number.to_be_bytes())
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Int(number) => number.fmt(f),
            Self::Text(text) => f.write_str(text),
            Self::Uuid(bytes) => {
                let (mut text, mut number) = ([b'-'; 36], u128::from_be_bytes(*bytes));
                for (position, character) in text.iter_mut().enumerate().rev() {
                    if !HYPHENS.contains(&position) {
                        let digit = (number & 15) as u8;
                        *character = if digit < 10 { b'0' + digit } else { b'a' + digit - 10 };
                        number >>= 4;
                    }
                }
                f.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
            }
        }
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::Int(number) => serializer.serialize_i64(*number),
            other => serializer.collect_str(other),
        }
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct KeyVisitor;

        impl Visitor<'_> for KeyVisitor {
            type Value = Key;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an id, which is a whole number or a string")
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> std::result::Result<Key, E> {
                Ok(Key::Int(number))
            }

            fn visit_u64<E: de::Error>(self, number: u64) -> std::result::Result<Key, E> {
                Ok(i64::try_from(number).map_or_else(|_| Key::new(&number.to_string()), Key::Int))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<Key, E> {
                if text.contains('\0') {
                    return Err(E::custom("an id cannot hold a NUL character"));
                }
                Key::checked(text).map_err(E::custom)
            }
        }

        deserializer.deserialize_any(KeyVisitor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_text_prints_as_itself() {
        let uuid = "0a1b2c3d-0000-4000-8000-00000000000f";
        for text in [
            "0",
            "-0",
            "12",
            "012",
            "+1",
            "-7",
            "9223372036854775808",
            "",
            " 1",
            "é",
            uuid,
            &uuid.to_uppercase(),
        ] {
            assert_eq!(Key::new(text).to_string(), text);
        }
        assert!(matches!(Key::new(uuid), Key::Uuid(_)));
    }

    #[test]
    fn only_the_printed_form_is_a_number() {
        assert_eq!(Key::new("12"), Key::Int(12));
        assert_ne!(Key::new("012"), Key::Int(12));
    }
}
