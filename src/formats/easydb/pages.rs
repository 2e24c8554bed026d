//! Noticing that a list may be incomplete, in which case pruning would drop nodes that still exist.
//!
//! easydb and fylr return long lists in pages, as bare arrays that do not say whether more follow.

use foldhash::HashMap;

use super::items::{BaseType, EasydbItem};
use super::parser::EasydbParser;
use crate::model::{Kind, Result};

/// The default sizes of a page. For users it is 100 in fylr and 1,000 in easydb, so a full page of
/// either is a multiple of 100.
const PAGE_SIZES: [(Kind, usize); 4] =
    [(Kind::User, 100), (Kind::Group, 1000), (Kind::Pool, 1000), (Kind::Collection, 1000)];

impl EasydbParser<'_> {
    /// A list may be incomplete if it ends with a full page and the file has no empty page for it.
    pub fn check_pages(&mut self, items: &[EasydbItem<'_>]) -> Result<()> {
        for (kind, size) in PAGE_SIZES {
            let base_type = BaseType::Node(kind.clone());
            let mut counts = vec![items.iter().filter(|it| it.item_type == base_type).count()];
            if kind == Kind::Collection {
                counts.extend(self.count_collections_by_parent());
            }
            let full = counts.into_iter().filter(|it| *it > 0 && it.is_multiple_of(size)).max();
            if let Some(count) = full
                && !self.complete_lists.contains(&kind)
            {
                let name = kind.name();
                self.builder.report_incomplete_list(
                    &kind,
                    format!("a list of exactly {count} {name}s ends with a full page"),
                    &format!(
                        "Fetch pages until one is empty, and give that too: \"{name}s\": [[…], []]."
                    ),
                )?;
            }
        }
        Ok(())
    }

    /// The number of collections under each parent. The API lists the children of one parent at a
    /// time.
    fn count_collections_by_parent(&self) -> Vec<usize> {
        let mut counts = HashMap::default();
        let nodes = self.builder.document.nodes.iter();
        for (_, attributes) in nodes.filter(|(node, _)| node.kind == Kind::Collection) {
            self.builder.host.checkpoint();
            *counts.entry(&attributes.parent).or_default() += 1;
        }
        counts.into_values().collect()
    }
}
