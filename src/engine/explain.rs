//! The ways in which a right is held, and the near misses, in plain words.

use std::collections::BTreeSet;

use super::way::{self, Basis, Miss, Way};
use super::{Facts, GO_ON, Principals, Target, answers};
use crate::model::{Entry, Kind, Model, Ref, json};

/// The most nodes of a path that are spelt out.
const LONGEST_PATH: usize = 12;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reason {
    pub missed: bool,
    pub source: String,
    pub who: String,
    pub entry: Option<i64>,
    pub text: String,
}

/// The reasons, those that grant first.
///
/// Unless the caller `administers` the target, the near misses leave out whatever would tell
/// about a row that the user cannot read.
pub fn explain(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    target: &Target,
    administers: bool,
) -> Vec<Reason> {
    let node = target.reference();
    let open = administers || !node.kind.is_row() || answers::holds(facts, user, "read", target);
    let mut reasons = BTreeSet::new();
    let _ = way::search(facts, Some(user), right, target, way::Sight::WithMisses, &mut |way| {
        if open
            || matches!(way.miss, None | Some(Miss::Inactive | Miss::NotYetValid | Miss::Expired))
        {
            let source = if matches!(way.basis, Basis::Owner) {
                "owner".into()
            } else {
                way.trail.node().to_string()
            };
            let text = sentence(
                user,
                right,
                (&node, target.model(facts)),
                &way,
                open || way.miss.is_none(),
            );
            let (missed, who, entry) =
                (way.miss.is_some(), way.who.to_string(), way.entry().map(|entry| entry.id));
            reasons.insert(Reason { missed, source, who, entry, text });
        }
        GO_ON
    });
    reasons.into_iter().collect()
}

fn chain<'a>(nodes: impl Iterator<Item = &'a Ref>, separator: &str) -> String {
    let mut names: Vec<String> = nodes.map(Ref::to_string).collect();
    if names.len() > LONGEST_PATH {
        let skipped = LONGEST_PATH / 2..names.len() - LONGEST_PATH / 2;
        names.splice(skipped.clone(), [format!("({} more)", skipped.len())]);
    }
    names.join(separator)
}

fn sentence(
    user: &Principals,
    wanted: &str,
    (target, model): (&Ref, Model),
    way: &Way<'_>,
    with_path: bool,
) -> String {
    let (source, start, who) = (way.trail.node(), way.trail.start(), way.who);
    let mut parts = vec![match way.basis {
        Basis::Owner => format!("{who} owns {source}"),
        Basis::Visibility => format!("the visibility of {source} opens it to {who}"),
        Basis::Root(_) => format!("{who} has {}, which holds every right", way.right),
        Basis::Entry(_) if *source == Ref::SYSTEM => {
            format!("{who} has the system right {}", way.right)
        }
        Basis::Entry(_) if way.right == wanted => format!("{who} has {wanted} on {source}"),
        Basis::Entry(_) if start != target && start.kind.is_row() => {
            format!("{who} has {} on {source}", way.right)
        }
        Basis::Entry(_) => format!("{who} has {} on {source}, which implies {wanted}", way.right),
    }];
    let mut memberships: Vec<_> = user.path_to(who).collect();
    if memberships.len() > 1 {
        memberships.reverse();
        parts.push(chain(memberships.into_iter(), " is in "));
    }
    if with_path && source != start {
        parts.push(format!("inherited along {}", chain(way.trail.path(), " > ")));
    }
    if with_path && start != target {
        match start.kind {
            Kind::Pool | Kind::Collection | Kind::Group => {
                parts.push(format!("{target} is in {start}"))
            }
            Kind::Tag => parts.push(format!("{target} has {start}")),
            Kind::Row(_) => parts.push(format!("{start} refers to {target}")),
            Kind::System if model == Model::Gated && way.miss.is_none() && !way.is_root() => {
                parts.push("the objecttype's ACL is not activated".into());
            }
            _ => {}
        }
    }
    match (&way.miss, way.entry()) {
        (Some(miss), Some(entry)) => {
            format!("{}: {}", missed(miss, entry, wanted), parts.join("; "))
        }
        _ => parts.join("; "),
    }
}

fn missed(miss: &Miss, entry: &Entry, wanted: &str) -> String {
    let shown = |it: Option<String>| it.unwrap_or_default();
    match miss {
        Miss::Inactive => "the entry is inactive".into(),
        Miss::NotYetValid => format!(
            "the entry is not yet valid, until {}",
            shown(entry.from.map(|it| it.to_string()))
        ),
        Miss::Expired => {
            format!("the entry expired at {}", shown(entry.to.map(|it| it.to_string())))
        }
        Miss::Cut(node) => format!("cut by the private {node}, as the entry is not sticky"),
        Miss::OtherObjecttype => "the entry is for another objecttype".into(),
        Miss::OtherPool => "the entry is for rows of another pool".into(),
        Miss::TagFilter => {
            format!("the row fails the tag filter {}", json::write(&entry.tagfilter))
        }
        Miss::Unbacked(owner) => format!(
            "unbacked, as the collection's owner {owner} cannot pass on {wanted} for the row"
        ),
        Miss::NotPropagated => {
            let grantor = shown(entry.grantor.as_ref().map(Ref::to_string));
            format!(
                "not propagated, as its grantor {grantor} is not an owner of each row on the way"
            )
        }
        Miss::LacksSystemRight(right) => format!("the user lacks the system right {right}"),
        Miss::NotListed(objecttype) => {
            format!("the ACL of {objecttype} must list a group of the user with {wanted} too")
        }
        Miss::UnknownType => "the row's type was never made, so it is closed".into(),
    }
}
