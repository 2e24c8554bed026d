//! Collecting what a parser reads from a foreign file, and what it skips.

use serde_json::Value;

use super::ForeignRecord;
use crate::formats::desired::{Coverage, ForcedRemovals, Prune};
use crate::formats::{DesiredState, Document, Host, Skipped};
use crate::model::{Catalog, Error, Kind, Model, Ref, Result};

/// A [`DesiredState`] that is being built from a foreign file.
pub struct DocumentBuilder<'a> {
    pub stored: &'a Document,
    pub host: &'a dyn Host,
    /// The stored catalog. [`Self::rebuild_catalog`] adds the rights that the file has defined.
    pub catalog: Catalog,
    /// What has been read so far.
    pub document: Document,
    pub coverage: Coverage,
    pub prune: bool,
    pub removals: ForcedRemovals,
    skipped: Vec<Skipped>,
}

impl<'a> DocumentBuilder<'a> {
    /// `model` is the one that corresponds to the other system.
    pub fn new(stored: &'a Document, model: Model, prune: bool, host: &'a dyn Host) -> Self {
        Self {
            stored,
            host,
            catalog: Catalog::new(stored.rights.values().cloned()),
            document: Document::default(),
            coverage: Coverage { model, ..Coverage::default() },
            prune,
            removals: ForcedRemovals::default(),
            skipped: Vec::new(),
        }
    }

    pub fn finish(mut self) -> DesiredState {
        self.enforce_restrictions();
        let Self { document, coverage, prune, removals, skipped, .. } = self;
        let prune = if prune { Prune::Within(coverage) } else { Prune::Nowhere };
        DesiredState { document, skipped, prune, removals }
    }

    /// Reports that something is not imported. `detail` names fields, and never shows their values.
    pub fn skip(&mut self, location: impl ToString, detail: impl Into<String>) {
        self.skipped.push(Skipped { location: location.to_string(), detail: detail.into() });
    }

    /// Reports the fields of a record that were not taken, except those with an `ignored` name.
    pub fn skip_remaining_fields(
        &mut self,
        location: impl ToString,
        record: &ForeignRecord,
        ignored: &[&str],
    ) {
        let paths = record.remaining_fields(ignored);
        if !paths.is_empty() {
            self.skip(location, format!("fields {}", paths.join(", ")));
        }
    }

    /// Whether `target` will exist after the import. All nodes of the file must have been declared.
    pub fn will_exist(&self, target: &Ref) -> bool {
        let is_pruned = || self.prune && self.coverage.covers(self.stored, &self.document, target);
        !self.stored.must_be_created(target)
            || self.document.nodes.contains_key(target)
            || self.stored.nodes.contains_key(target) && !is_pruned()
    }

    /// Whether `needed` will exist. If not, reports that `what` of `target` is skipped for lack of
    /// it.
    pub fn exists_or_skip(&mut self, target: &Ref, what: &str, needed: &Ref) -> bool {
        let exists = self.will_exist(needed);
        if !exists {
            self.skip(target, format!("{what}: there is no {needed}"));
        }
        exists
    }

    /// The possible parents of the file's objecttypes: the own objecttypes of the tables that have
    /// the file's model and a type column.
    pub fn tables_with_type_column(&self) -> Vec<Ref> {
        let tables = self.stored.tables().filter(|table| table.model == self.coverage.model);
        tables.filter(|table| table.type_column.is_some()).map(|table| table.objecttype()).collect()
    }

    /// The reference for an objecttype of the file. It is the own objecttype of the table that is
    /// named like its id or else its `name`, if that table has the file's model and no type column.
    /// Otherwise it is `by_id`.
    pub fn resolve_objecttype(&self, by_id: Ref, name: Option<&Value>) -> Ref {
        match self.stored.table_named_by(&by_id).or_else(|| self.stored.table(name?.as_str()?)) {
            Some(table) if table.model == self.coverage.model && table.type_column.is_none() => {
                table.objecttype()
            }
            _ => by_id,
        }
    }

    /// Reports that the file's list of a `kind` may be incomplete. Fails if pruning would drop a
    /// node of that kind, since the other system may still have it.
    pub fn report_incomplete_list(&mut self, kind: &Kind, why: String, hint: &str) -> Result<()> {
        if self.stored.nodes.keys().any(|node| node.kind == *kind && !self.will_exist(node)) {
            return Err(Error::invalid(format!("cannot prune {}s: {why}", kind.name())).hint(hint));
        }
        self.skip(format!("{}s", kind.name()), format!("any others: {why}"));
        Ok(())
    }
}
