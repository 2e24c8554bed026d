//! Printing JSON on one line, with a space after each comma and colon.

use std::io;

use serde::Serialize;
use serde_json::Value;
use serde_json::ser::Formatter;

struct SpacedFormatter;

impl Formatter for SpacedFormatter {
    fn begin_array_value<W: ?Sized + io::Write>(
        &mut self,
        writer: &mut W,
        first: bool,
    ) -> io::Result<()> {
        writer.write_all(if first { b"" } else { b", " })
    }

    fn begin_object_key<W: ?Sized + io::Write>(
        &mut self,
        writer: &mut W,
        first: bool,
    ) -> io::Result<()> {
        self.begin_array_value(writer, first)
    }

    fn begin_object_value<W: ?Sized + io::Write>(&mut self, writer: &mut W) -> io::Result<()> {
        writer.write_all(b": ")
    }
}

pub fn to_spaced_json(value: &Value) -> String {
    let mut bytes = Vec::new();
    let written =
        value.serialize(&mut serde_json::Serializer::with_formatter(&mut bytes, SpacedFormatter));
    written.ok().and_then(|()| String::from_utf8(bytes).ok()).unwrap_or_default()
}
