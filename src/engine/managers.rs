//! Who is left to manage a pool, a collection, a `levels` row or the system.
//!
//! To *manage* a target is to be able to change its ACL without being an administrator. For the system
//! it is to hold `system.root`. No change is refused for leaving nobody, but it gives a warning.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::authorize::Actor;
use super::models::levels::OWNER;
use super::models::realms::shares;
use super::models::search::{SearchMode, grant_paths};
use super::search::{GrantPath, VisitPath};
use super::{Facts, Target, inherit, membership, target};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::right::{RIGHTS_MANAGEMENT, ROOT};
use crate::model::{Entry, Kind, Model, Ref};

/// From the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Managers {
    Nobody,
    /// Only groups with no stored user in them. A gateway may still name members.
    EmptyGroups,
    Somebody,
}

/// What a change has done to a target that its maker could administer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    /// It had better managers than these.
    LeftTo(Managers),
    /// Others manage it, but the maker no longer does.
    LockedOut,
}

/// The right to grant to a new manager. None for the targets whose managers are not watched: those
/// are kept by rights management, by their pools, or by their owner column.
pub fn right_to_manage(facts: &dyn Facts, target: &Ref) -> Option<&'static str> {
    match &target.kind {
        Kind::System => Some(ROOT),
        Kind::Pool | Kind::Collection => Some("bag_acl"),
        kind => {
            facts.table(kind).filter(|it| it.model == Model::Levels && it.object_acl).map(|_| OWNER)
        }
    }
}

/// Visits the paths to a right, other than those through `system.root`.
fn paths(facts: &dyn Facts, right: &str, target: &Target, visit: VisitPath<'_>) -> Flow {
    grant_paths(facts, None, right, target, SearchMode::Now, &mut |path| {
        if path.is_root() { CONTINUE } else { visit(path) }
    })
}

/// Visits the paths by which a target's own ACL, those above it, or its owner give it a manager.
fn manager_paths(facts: &dyn Facts, target: &Target, visit: VisitPath<'_>) -> Flow {
    let right = right_to_manage(facts, &target.reference());
    right.map_or(CONTINUE, |right| paths(facts, right, target, visit))
}

pub fn managers(facts: &dyn Facts, target: &Target) -> Managers {
    let mut found = Managers::Nobody;
    let mut visit = |path: GrantPath<'_>| {
        if stands_for_a_user(facts, path.who) {
            found = Managers::Somebody;
            return STOP;
        }
        found = Managers::EmptyGroups;
        CONTINUE
    };
    let node = target.reference();
    let is_top_level_pool = || {
        node.kind == Kind::Pool
            && facts.node(&node).is_some_and(|it| it.parent.as_ref().is_some_and(Ref::is_root))
    };
    if manager_paths(facts, target, &mut visit).is_continue()
        && (node.is_root() || is_top_level_pool())
    {
        let _ = paths(facts, RIGHTS_MANAGEMENT, &Target::Node(Ref::SYSTEM), &mut visit);
    }
    found
}

/// Whether a principal is a user who exists, has one among its members, or is a built-in one.
pub fn stands_for_a_user(facts: &dyn Facts, principal: &Ref) -> bool {
    match principal.kind {
        Kind::User => facts.node(principal).is_some(),
        Kind::Group => {
            let (mut seen, mut to_visit) = (HashSet::default(), vec![principal.clone()]);
            while let Some(group) = to_visit.pop() {
                let has_user = facts.members(&group, &mut |member| {
                    if member.kind == Kind::User {
                        return STOP;
                    }
                    if seen.insert(member.clone()) {
                        to_visit.push(member);
                    }
                    CONTINUE
                });
                if has_user.is_break() {
                    return true;
                }
            }
            false
        }
        _ => true,
    }
}

/// Of a user or group and the groups that it was in, those that stand for no user any more.
pub fn emptied(before: &dyn Facts, after: &dyn Facts, principal: &Ref) -> Vec<Ref> {
    let above = membership::principals_with(before, None, &before.containers(principal));
    let all = above.groups().chain([principal]);
    all.filter(|it| !stands_for_a_user(after, it)).cloned().collect()
}

/// The targets that may have lost their managers with these entries, each once.
pub fn targets_of(facts: &dyn Facts, lost: &[Entry]) -> BTreeSet<Ref> {
    lost.iter().filter(|it| gives_a_manager(facts, it)).map(|it| it.target.clone()).collect()
}

fn gives_a_manager(facts: &dyn Facts, entry: &Entry) -> bool {
    right_to_manage(facts, &entry.target).is_some_and(|right| {
        let right = facts.catalog().requested(target::model_of(facts, &entry.target), right);
        entry.rights.keys().any(|it| right.is_implied_by(it))
    })
}

/// Whether what the removal of an entry leads to depends on its target's other entries. It does if the
/// entry may be the last that gives the target a manager, or the last that backs a share.
pub fn is_relied_on(facts: &dyn Facts, entry: &Entry) -> bool {
    gives_a_manager(facts, entry) || shares::can_back(facts, entry)
}

/// The private nodes or rows below `top`, if a sticky entry has stopped giving `top` a manager. All
/// others below it still inherit whatever managers it has.
pub fn private_below(before: &dyn Facts, after: &dyn Facts, top: &Ref) -> Vec<Ref> {
    let sticky_entries = |facts: &dyn Facts| {
        let mut ids = BTreeSet::new();
        if let Some(top) = Target::find(facts, top) {
            let _ = manager_paths(facts, &top, &mut |path| {
                let counts = |it: &&Entry| it.sticky && stands_for_a_user(facts, &it.who);
                ids.extend(path.entry().filter(counts).map(|it| it.id));
                CONTINUE
            });
        }
        ids
    };
    let had = sticky_entries(before);
    if had.is_empty() || had.is_subset(&sticky_entries(after)) {
        return Vec::new();
    }
    let mut below = if top.kind.is_row() {
        inherit::row_subtree(after, top)
    } else {
        inherit::subtree(after, top).into_iter().map(|(node, _)| node).collect()
    };
    below.retain(|it| it != top && after.is_private(it));
    below.sort();
    below
}

/// What a change has done to `target`. The two actors are its maker, before and after it.
///
/// It is None unless the maker could administer the target. So a warning tells of no row that is hidden
/// from them, and of no ACL that they could not see.
pub fn loss(before: Actor<'_>, after: Actor<'_>, target: &Ref) -> Option<Loss> {
    right_to_manage(after.facts, target)?;
    let new = Target::find(after.facts, target)?;
    let (left, still_may) = (managers(after.facts, &new), after.may_administer(&new).is_ok());
    if left == Managers::Somebody && still_may {
        return None;
    }
    let old = Target::find(before.facts, target).filter(|it| before.may_administer(it).is_ok())?;
    // The maker may be in one of those groups, by a gateway's word.
    let is_in_empty_group = left == Managers::EmptyGroups
        && manager_paths(after.facts, &new, &mut |path| {
            if after.user.contains(path.who) { STOP } else { CONTINUE }
        })
        .is_break();
    if left < managers(before.facts, &old) && !is_in_empty_group {
        return Some(Loss::LeftTo(left));
    }
    (!still_may).then_some(Loss::LockedOut)
}

/// The same for a private pool or collection that its maker has just created.
pub fn loss_of_new(after: Actor<'_>, target: &Ref) -> Option<Loss> {
    let new = Target::Node(target.clone());
    after.may_administer(&new).err()?;
    Some(match managers(after.facts, &new) {
        Managers::Somebody => Loss::LockedOut,
        left => Loss::LeftTo(left),
    })
}

/// The pool, collection or rows directly above a target.
fn parents(facts: &dyn Facts, target: &Target) -> Vec<Ref> {
    let node = target.reference();
    match target.row() {
        Some(row) => inherit::parents(facts, &node, row.parent(), row.table.model),
        None => facts.node(&node).and_then(|it| it.parent.clone()).into_iter().collect(),
    }
}

/// The nearest target above on which the actor can grant a sticky entry that reaches this one.
pub fn administered_above(actor: Actor<'_>, target: &Ref) -> Option<Ref> {
    let facts = actor.facts;
    let above = if target.kind.is_tree() {
        inherit::lineage(facts, target)
    } else if facts.settings(&Ref::SYSTEM).is_none_or(|it| it.forces_propagation()) {
        parents(facts, &Target::find(facts, target)?)
    } else {
        Vec::new()
    };
    above.into_iter().filter(|it| right_to_manage(facts, it).is_some()).find(|it| {
        Target::find(facts, it).is_some_and(|found| actor.may_administer(&found).is_ok())
    })
}

/// A target without a user to manage it, as `rights.doctor` sees it.
#[derive(Debug, PartialEq)]
pub struct Unmanaged {
    pub managers: Managers,
    /// Whether anything is above it.
    pub has_parent: bool,
    /// A manager of its parent, from whom it is cut off.
    pub manager_above: Option<Ref>,
}

pub fn unmanaged(facts: &dyn Facts, target: &Target) -> Option<Unmanaged> {
    let managers = Some(managers(facts, target)).filter(|it| *it != Managers::Somebody)?;
    let parents = parents(facts, target);
    let parents: Vec<Target> = parents.iter().filter_map(|it| Target::find(facts, it)).collect();
    let mut manager_above = None;
    let _ = parents.iter().try_for_each(|parent| {
        manager_paths(facts, parent, &mut |path| {
            manager_above = stands_for_a_user(facts, path.who).then(|| path.who.clone());
            if manager_above.is_some() { STOP } else { CONTINUE }
        })
    });
    Some(Unmanaged { managers, has_parent: !parents.is_empty(), manager_above })
}
