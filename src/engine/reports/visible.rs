//! The pools, collections, users or groups on which a user holds a right, as a user interface would
//! list them.

use foldhash::HashMap;

use crate::engine::{Facts, Principals, Target, answers, directory, inherit};
use crate::model::{Kind, Ref};

/// Each node of that kind on which the user holds `right`, with its path from the top. A path leaves
/// out the nodes on which the user lacks the right, so that it shows nothing hidden. That of a
/// user or group is just itself.
pub fn visible(
    facts: &dyn Facts,
    user: &Principals,
    kind: &Kind,
    right: &str,
) -> Vec<(Ref, Vec<Ref>)> {
    if !kind.is_tree() {
        let found = directory::held_by(facts, user, kind, right);
        return found.into_iter().map(|node| (node.clone(), vec![node])).collect();
    }
    let mut paths: HashMap<Ref, Vec<Ref>> = HashMap::default();
    let mut found = Vec::new();
    for (node, _) in inherit::subtree(facts, &kind.root()) {
        if node.is_root() {
            continue;
        }
        let parent = facts.node(&node).and_then(|it| it.parent.clone());
        let mut path = parent.and_then(|parent| paths.get(&parent).cloned()).unwrap_or_default();
        if answers::holds(facts, user, right, &Target::Node(node.clone())) {
            path.push(node.clone());
            found.push((node.clone(), path.clone()));
        }
        paths.insert(node, path);
    }
    found.sort_by(|one, other| one.1.cmp(&other.1));
    found
}
