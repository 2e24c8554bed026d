//! easydb and fylr return long lists in pages, as bare arrays that do not say whether more follow.

use foldhash::HashMap;

use super::{Item, Reader};
use crate::formats::foreign::Found;
use crate::model::{Kind, Result};

/// The default sizes of a page. For users easydb's is 1,000, which is ten of fylr's.
const PAGES: [(Kind, usize); 4] =
    [(Kind::User, 100), (Kind::Group, 1000), (Kind::Pool, 1000), (Kind::Collection, 1000)];

impl Reader<'_> {
    /// A list that ends with a full page may go on.
    pub(super) fn check_pages(&mut self, found: &[Found<'_, Item>]) -> Result<()> {
        for (kind, size) in PAGES {
            let item = Item::Node(kind.clone());
            let mut counts = vec![found.iter().filter(|it| it.kind == item).count()];
            if kind == Kind::Collection {
                counts.extend(self.collections_by_parent());
            }
            let full = counts.into_iter().filter(|it| *it > 0 && it.is_multiple_of(size)).max();
            if let Some(count) = full.filter(|_| !self.ended.contains(&kind)) {
                let name = kind.name();
                self.intake.may_lack(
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

    /// Collections are fetched as the children of one parent at a time.
    fn collections_by_parent(&self) -> Vec<usize> {
        let mut counts = HashMap::default();
        let nodes = self.intake.document.nodes.iter();
        for (_, traits) in nodes.filter(|(node, _)| node.kind == Kind::Collection) {
            self.intake.host.pulse();
            *counts.entry(&traits.parent).or_default() += 1;
        }
        counts.into_values().collect()
    }
}
