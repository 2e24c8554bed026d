//! The state that the parts of the DataGerry parser share.

use crate::formats::foreign::{DocumentBuilder, ListedRight};
use crate::formats::{Document, Host};
use crate::model::{MAX_ENTRIES, Model, Ref};

/// The model that follows DataGerry's rules. A file says nothing about tables of other models.
pub const DATAGERRY_MODEL: Model = Model::Gated;

pub struct DataGerryParser<'a> {
    pub builder: DocumentBuilder<'a>,
    /// The possible parents for a new type. See [`DocumentBuilder::tables_with_type_column`].
    pub type_parents: Vec<Ref>,
    /// The wildcards in the file's list of rights.
    pub wildcards: Vec<ListedRight>,
    /// How many more entries may be generated to keep inactive types readable.
    pub generated_entries_left: usize,
}

impl<'a> DataGerryParser<'a> {
    pub fn new(stored: &'a Document, prune: bool, host: &'a dyn Host) -> Self {
        let builder = DocumentBuilder::new(stored, DATAGERRY_MODEL, prune, host);
        Self {
            type_parents: builder.tables_with_type_column(),
            builder,
            wildcards: Vec::new(),
            generated_entries_left: MAX_ENTRIES,
        }
    }
}
