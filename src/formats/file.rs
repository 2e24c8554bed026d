//! A file to import, and the choice of its parser.

use super::text::JsonSpan;
use super::{DesiredState, Document, Format, Host, Mirror, Protection, datagerry, easydb, native};
use crate::model::Result;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The text of a file to import. It is known to be valid JSON in which no object repeats a key.
pub struct ImportFile<'a> {
    root: JsonSpan<'a>,
    format: Format,
}

impl<'a> ImportFile<'a> {
    pub fn open(text: &'a str, format: Format, host: &'a dyn Host) -> Result<Self> {
        let root = JsonSpan::open(text.trim_start_matches(BYTE_ORDER_MARK), host)?;
        Ok(Self { root, format })
    }

    /// The protected tables that the file describes. They are read before the rest of the file,
    /// whose references to rows can be resolved only once their tables are protected.
    pub fn tables(&self, host: &dyn Host) -> Result<Vec<Protection>> {
        if self.is_foreign() { Ok(Vec::new()) } else { native::read_tables(self.root, host) }
    }

    /// The followed tables that the file describes.
    pub fn mirrors(&self, host: &dyn Host) -> Result<Vec<Mirror>> {
        if self.is_foreign() { Ok(Vec::new()) } else { native::read_mirrors(self.root, host) }
    }

    /// Whether the file comes from another system.
    pub fn is_foreign(&self) -> bool {
        self.format != Format::PgRights
    }

    /// Reads all but the tables and mirrors. The file may refer to what is in the database, which is `stored`.
    pub fn read(&self, stored: &Document, prune: bool, host: &dyn Host) -> Result<DesiredState> {
        match self.format {
            Format::PgRights => native::read(self.root, stored, prune, host),
            Format::Easydb => easydb::read(self.root, stored, prune, host),
            Format::DataGerry => datagerry::read(self.root, stored, prune, host),
        }
    }
}
