//! Turning the bytes of a file into text, in whichever common encoding it was saved.

use std::borrow::Cow;

use super::limits::check_size;
use crate::model::{Error, Result};

#[derive(Debug, PartialEq)]
pub struct Decoded<'a> {
    pub text: Cow<'a, str>,
    /// Set if the encoding is a guess: a file that has no byte-order mark and is neither UTF-8 nor
    /// UTF-16 is read as Windows-1252. This is the number of the first line that is not UTF-8.
    pub guessed_at: Option<usize>,
}

const UTF8_BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Reads UTF-8, UTF-16 or Windows-1252. A byte-order mark stays in the text.
pub fn decode(bytes: &[u8]) -> Result<Decoded<'_>> {
    check_size(bytes.len())?;
    let certain = |text| Decoded { text, guessed_at: None };
    // JSON begins with an ASCII character, so zero bytes reveal UTF-16 or UTF-32 even without a
    // byte-order mark.
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            Err(unreadable("the document is in UTF-32, or is not text".into()))
        }
        [0xFF, 0xFE, ..] | [_, 0, ..] => {
            utf16(bytes, u16::from_le_bytes).map(Cow::Owned).map(certain)
        }
        [0xFE, 0xFF, ..] | [0, _, ..] => {
            utf16(bytes, u16::from_be_bytes).map(Cow::Owned).map(certain)
        }
        _ => match str::from_utf8(bytes) {
            Ok(text) => Ok(certain(Cow::Borrowed(text))),
            Err(fault) => {
                let line = line_at(bytes, fault.valid_up_to());
                if bytes.starts_with(UTF8_BYTE_ORDER_MARK) || is_mostly_utf8(bytes) {
                    return Err(unreadable(format!(
                        "the document is in UTF-8, but line {line} is not"
                    )));
                }
                Ok(Decoded { text: Cow::Owned(windows_1252(bytes)?), guessed_at: Some(line) })
            }
        },
    }
}

fn unreadable(message: String) -> Error {
    Error::invalid(message).hint("Save it as UTF-8.")
}

/// The number of the line that holds the byte at `offset`.
pub fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|byte| **byte == b'\n').count()
}

fn utf16(bytes: &[u8], code_unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    let broken = |text: &str| {
        unreadable(format!(
            "the document is in UTF-16, but line {} is not",
            line_at(text.as_bytes(), text.len())
        ))
    };
    for character in char::decode_utf16(pairs.iter().copied().map(code_unit)) {
        text.push(character.map_err(|_| broken(&text))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(broken(&text)) }
}

/// Whether at least half of the non-ASCII sequences are valid UTF-8. Text in Windows-1252 is valid
/// UTF-8 only by a rare accident, as in `groß“`, so such a file mixes the two encodings.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut valid, mut invalid) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
        invalid += usize::from(!chunk.invalid().is_empty());
    }
    valid >= invalid
}

/// The characters for the bytes 0x80 to 0x9F, where Windows-1252 differs from Latin-1. NUL stands
/// for the five bytes that are unassigned.
const WINDOWS_1252: [char; 32] = [
    '€', '\0', '‚', 'ƒ', '„', '…', '†', '‡', 'ˆ', '‰', 'Š', '‹', 'Œ', '\0', 'Ž', '\0', '\0', '‘',
    '’', '“', '”', '•', '–', '—', '˜', '™', 'š', '›', 'œ', '\0', 'ž', 'Ÿ',
];

fn windows_1252(bytes: &[u8]) -> Result<String> {
    let decode_byte = |(offset, byte): (usize, &u8)| match WINDOWS_1252
        .get(usize::from(byte.wrapping_sub(0x80)))
    {
        None => Ok(char::from(*byte)),
        Some('\0') => Err(unreadable(format!(
            "line {} of the document is neither UTF-8 nor Windows-1252",
            line_at(bytes, offset)
        ))),
        Some(character) => Ok(*character),
    };
    bytes.iter().enumerate().map(decode_byte).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_utf16_with_and_without_a_mark() {
        for text in ["\u{feff}[\"ü𝄞\"]", "[\"ü𝄞\"]"] {
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                assert_eq!(decode(&bytes), Ok(Decoded { text: text.into(), guessed_at: None }));
            }
        }
    }

    #[test]
    fn says_where_it_guesses_windows_1252() {
        let decoded = decode(b"[\n\"M\xFCller \x84gro\xDF\x93 \x80\"]");
        assert_eq!(
            decoded,
            Ok(Decoded { text: "[\n\"Müller „groß“ €\"]".into(), guessed_at: Some(2) })
        );
    }

    #[test]
    fn refuses_a_mixture() {
        let error = decode(b"[\"M\xC3\xBCller\",\n\"M\xFCller\"]").unwrap_err();
        assert_eq!(error.message, "the document is in UTF-8, but line 2 is not");
    }
}
