//! Overviews for administrators: the entries that reach a target, and the hierarchy below one.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use super::{Facts, GO_ON, Principals, Target, answers, levels, reach, target, way};
use crate::model::{Kind, Model, Ref};

/// One right that an entry gives on a target.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Access {
    /// For an entry that is not on the target itself, the parent that it came through.
    pub cause: Option<Ref>,
    pub who: Ref,
    pub right: String,
    pub grantor: Option<Ref>,
}

/// The rights that entries give on a target now, under the names that they were granted by.
pub fn access(facts: &dyn Facts, target: &Target) -> BTreeSet<Access> {
    let (node, mut found) = (target.reference(), BTreeSet::new());
    let model = target.model(facts);
    if model == Model::Gated || node == Ref::SYSTEM {
        for entry in facts
            .entries(&own_acl(facts, target), None)
            .iter()
            .filter(|it| way::lapse(facts.clock(), it).is_none())
        {
            let cause = (entry.target != node).then(|| entry.target.clone());
            let (who, grantor) = (&entry.who, &entry.grantor);
            let rights = entry.rights.keys().cloned();
            found.extend(rights.map(|right| Access {
                cause: cause.clone(),
                who: who.clone(),
                right,
                grantor: grantor.clone(),
            }));
        }
        return found;
    }
    let parents = target
        .row()
        .map(|row| reach::parents(facts, &node, row.parent(), model))
        .unwrap_or_default();
    let parents: Vec<Target> =
        parents.iter().filter_map(|parent| Target::find(facts, parent)).collect();
    for right in answers::rights_on(facts, target) {
        // A search finds one path for each entry, and an entry may come through several parents.
        let through: Vec<_> =
            parents.iter().map(|it| (it.reference(), granted_on(facts, &right, it))).collect();
        let _ = way::search(facts, None, &right, target, way::Sight::Now, &mut |way| {
            let start = way.trail.start();
            let named = if start.kind.is_row() && *start != node {
                right == levels::VIEWER
            } else {
                way.right == right
            };
            if let Some(entry) = way.entry().filter(|_| named && !way.is_root()) {
                let first = way.trail.path().filter(|step| **step != node).last();
                let others = through.iter().filter(|(_, ids)| {
                    first.is_some() && *start == node && ids.contains(&entry.id)
                });
                for cause in others.map(|(parent, _)| Some(parent)).chain([first]) {
                    let (who, right, grantor) =
                        (entry.who.clone(), right.clone(), entry.grantor.clone());
                    found.insert(Access { cause: cause.cloned(), who, right, grantor });
                }
            }
            GO_ON
        });
    }
    found
}

/// The ids of the entries on a row, or above it, that give it a right.
fn granted_on(facts: &dyn Facts, right: &str, row: &Target) -> HashSet<i64> {
    let mut ids = HashSet::default();
    let _ = way::search(facts, None, right, row, way::Sight::Now, &mut |way| {
        ids.extend(
            way.entry().filter(|_| *way.trail.start() == row.reference()).map(|entry| entry.id),
        );
        GO_ON
    });
    ids
}

fn own_acl(facts: &dyn Facts, target: &Target) -> Ref {
    target
        .row()
        .and_then(|row| target::objecttype_of(facts, row))
        .unwrap_or_else(|| target.reference())
}

/// The width that [`tree`] keeps its lines within.
const WIDTH: usize = 96;
/// Deeper levels are numbered rather than indented further.
const DEEPEST_INDENT: usize = 16;

/// The hierarchy at and below `top`, drawn with its entries. What `shows` refuses is left out,
/// with all below it.
pub fn tree(facts: &dyn Facts, top: &Ref, shows: &dyn Fn(&Ref) -> bool) -> Vec<String> {
    let (mut lines, mut seen) = (Vec::new(), HashSet::default());
    let mut open = vec![(top.clone(), String::new(), "", 0)];
    while let Some((node, indent, branch, depth)) = open.pop() {
        let first = seen.insert(node.clone());
        let mut below = if first { below(facts, &node) } else { Vec::new() };
        below.retain(shows);
        below.sort();
        below.dedup();
        let level =
            if depth > DEEPEST_INDENT { format!("[level {depth}] ") } else { String::new() };
        let again = if first { "" } else { " (see above)" };
        let inner = match branch {
            "├─ " if depth < DEEPEST_INDENT => format!("{indent}│  "),
            "└─ " if depth < DEEPEST_INDENT => format!("{indent}   "),
            _ => indent.clone(),
        };
        wrap(
            &mut lines,
            &format!("{indent}{branch}"),
            &inner,
            &format!("{level}{}{again}", heading(facts, &node)),
        );
        let margin = format!("{inner}{}", if below.is_empty() { "  " } else { "│ " });
        for entry in facts.entries(&node, None).iter().filter(|_| first) {
            wrap(
                &mut lines,
                &format!("{margin}· "),
                &margin,
                &format!("{}: {}", entry.who, entry.describe()),
            );
        }
        for (place, child) in below.into_iter().rev().enumerate() {
            open.push((child, inner.clone(), if place == 0 { "└─ " } else { "├─ " }, depth + 1));
        }
    }
    lines
}

fn below(facts: &dyn Facts, node: &Ref) -> Vec<Ref> {
    match node.kind {
        Kind::Row(_) => facts.rows_under(node),
        Kind::Group => facts.all_members(node),
        _ => facts.children(node).iter().map(|(child, _)| child.clone()).collect(),
    }
}

fn heading(facts: &dyn Facts, target: &Ref) -> String {
    let mut parts = vec![target.to_string()];
    if let Some(node) = facts.node(target) {
        parts.extend(node.label.as_ref().map(|label| format!("\"{label}\"")));
        parts.extend(node.private.then(|| "(private)".into()));
        parts.extend(node.owner.as_ref().map(|owner| format!("(owner {owner})")));
    }
    parts.join(" ")
}

/// Adds `text` after `first`, going on in further lines after `rest` where it is too long.
fn wrap(lines: &mut Vec<String>, first: &str, rest: &str, text: &str) {
    let text: Vec<char> = text.chars().map(|it| if it.is_control() { ' ' } else { it }).collect();
    let (mut margin, mut left) = (first.to_owned(), text.as_slice());
    while !left.is_empty() {
        let room = WIDTH.saturating_sub(margin.chars().count()).max(1);
        let at_space =
            || left.iter().take(room).rposition(|it| *it == ' ').map_or(room, |place| place + 1);
        let (line, more) = left.split_at(if left.len() <= room { left.len() } else { at_space() });
        lines.push(format!("{margin}{}", String::from_iter(line).trim_end()));
        (margin, left) = (format!("{rest}    "), more);
    }
}

/// The pools or collections on which a user holds `right`, each with its path from the top. A
/// path names only those that the user holds it on.
pub fn visible(
    facts: &dyn Facts,
    user: &Principals,
    kind: &Kind,
    right: &str,
) -> Vec<(Ref, Vec<Ref>)> {
    let mut paths: HashMap<Ref, Vec<Ref>> = HashMap::default();
    let mut found = Vec::new();
    for (node, _) in
        reach::subtree(facts, &kind.root()).into_iter().filter(|(node, _)| !node.is_root())
    {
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
