//! The tree of collections as it will be after an import, for finding what restrictions affect.

use foldhash::HashSet;

use crate::formats::{Document, Host, NodeAttributes};
use crate::model::settings::Restriction;
use crate::model::{Kind, MAX_DEPTH, Ref};

/// The collections of a file and the stored ones together. Where both have a collection, the file's
/// attributes count. With an empty `imported`, this is the tree before the import.
#[derive(Clone, Copy)]
pub struct CollectionTree<'a> {
    pub imported: &'a Document,
    pub stored: &'a Document,
}

impl<'a> CollectionTree<'a> {
    pub fn collections(self) -> impl Iterator<Item = &'a Ref> {
        let only_stored =
            self.stored.nodes.keys().filter(|it| !self.imported.nodes.contains_key(it));
        only_stored.chain(self.imported.nodes.keys()).filter(|node| node.kind == Kind::Collection)
    }

    pub fn restrictions(self, node: &Ref) -> impl Iterator<Item = Restriction> + use<'a> {
        let attributes = self.imported.nodes.get(node).or_else(|| self.stored.nodes.get(node));
        attributes.into_iter().flat_map(NodeAttributes::restrictions)
    }

    pub fn is_below_pin(self, node: &Ref) -> bool {
        self.ancestors(node).any(|above| self.restrictions(&above).any(|it| it == Restriction::Pin))
    }

    /// The collections above `node`, from its parent up to the root. The length is limited because
    /// the file's parents may form a cycle, which is refused only later.
    pub fn ancestors(self, node: &Ref) -> impl Iterator<Item = Ref> + use<'a> {
        let parent_of = move |node: &Ref| {
            if node.is_root() {
                return None;
            }
            let parent = self.imported.parent_of(node).or_else(|| self.stored.parent_of(node));
            Some(parent.cloned().unwrap_or_else(|| Kind::Collection.root()))
        };
        std::iter::successors(parent_of(node), parent_of).take(MAX_DEPTH + 1)
    }

    pub fn ancestors_of_all<'n>(
        self,
        nodes: impl Iterator<Item = &'n Ref>,
        host: &dyn Host,
    ) -> HashSet<Ref> {
        let mut ancestors = HashSet::default();
        for node in nodes {
            host.checkpoint();
            ancestors.extend(self.ancestors(node));
        }
        ancestors
    }
}
