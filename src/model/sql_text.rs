//! Values as SQL, for the calls that hints offer to be pasted.

use std::fmt::Display;

/// A string literal. It means the same whatever `standard_conforming_strings` is.
pub fn literal(value: impl Display) -> String {
    let quoted = value.to_string().replace('\'', "''");
    if quoted.contains('\\') {
        format!("E'{}'", quoted.replace('\\', "\\\\"))
    } else {
        format!("'{quoted}'")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_backslashes_are_escaped() {
        assert_eq!(literal("user:o'neil"), "'user:o''neil'");
        assert_eq!(literal(r"user:corp\o'neil"), r"E'user:corp\\o''neil'");
    }
}
