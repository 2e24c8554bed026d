//! A user's grant paths and near misses, in plain words.

use std::collections::BTreeSet;

use crate::engine::conditions::Invalidity;
use crate::engine::models::child::answers::holds_on_referenced;
use crate::engine::models::child::rules::{self, Rule, Unmet};
use crate::engine::models::realms::contributed;
use crate::engine::models::search::{SearchMode, grant_paths, unmet_requirement};
use crate::engine::search::{Basis, GrantPath, NearMiss};
use crate::engine::{Facts, Principals, Target, answers, models};
use crate::flow::CONTINUE;
use crate::model::{Entry, ForeignKey, Key, Kind, Model, Ref, Row, json};

/// The middle of a longer chain of nodes is left out.
const LONGEST_CHAIN: usize = 12;

/// One row of `rights.explain`.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reason {
    pub missed: bool,
    pub source: String,
    pub who: String,
    pub entry: Option<i64>,
    pub text: String,
    /// Whether it is an entry for `system.root`.
    pub is_root: bool,
}

/// Why a user holds a right on a target, and then why they nearly do.
///
/// A near miss can give away the pool, the tags or the parents of a row. So for a row that the user
/// cannot read, they are told only of entries that are not valid now, and not how those would reach
/// the row. A caller who administers the target is told everything.
pub fn explain(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    target: &Target,
    caller_administers: bool,
) -> Vec<Reason> {
    let (node, model) = (target.reference(), target.model(facts));
    let tells_all =
        caller_administers || !node.kind.is_row() || answers::holds(facts, user, "read", target);
    let mut reasons = BTreeSet::new();
    let child_row = target.row().filter(|row| row.table.child.is_some());
    if let Some(row) = child_row {
        reasons.extend(explain_rules(facts, user, right, row, tells_all, caller_administers));
    }
    let _ =
        grant_paths(facts, Some(user), right, target, SearchMode::WithNearMisses, &mut |path| {
            if child_row.is_some() && !path.is_root() {
                return CONTINUE;
            }
            if !tells_all && !matches!(path.miss, None | Some(NearMiss::Invalid(_))) {
                return CONTINUE;
            }
            let mut clauses = vec![what_is_held(&path, right, &node)];
            clauses.extend(memberships(user, path.who));
            if tells_all || path.miss.is_none() {
                clauses.extend(how_it_arrives(&path, &node, model));
                clauses.extend(contribution(facts, &path, right).filter(|_| node.kind.is_row()));
            }
            let mut text = clauses.join("; ");
            if let Some(miss) = &path.miss {
                text = format!("{}: {text}", why_it_misses(miss, path.entry(), right));
            }
            let source = match path.basis {
                Basis::Owner => "owner".into(),
                Basis::UserColumn(_) => "user_columns".into(),
                _ => path.source.node().to_string(),
            };
            let (who, entry) = (path.who.to_string(), path.entry().map(|entry| entry.id));
            let (missed, is_root) = (path.miss.is_some(), path.is_root());
            reasons.insert(Reason { missed, source, who, entry, text, is_root });
            CONTINUE
        });
    reasons.into_iter().collect()
}

/// For a row of a child table: the reasons on the parent for each rule that gives the right. With
/// `tells_all`, also what is lacking for each rule that does not.
fn explain_rules(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    row: &Row,
    tells_all: bool,
    caller_administers: bool,
) -> Vec<Reason> {
    let (node, parent) = (row.reference(), facts.parent_row(row).map(Target::Row));
    let on_parent = |needed: &str, rule: &Rule<'_>| {
        let Some(parent) = &parent else { return Vec::new() };
        let whom = if rule.for_author { ", for its author," } else { "" };
        let clause = format!("{right} on {node}{whom} takes {needed} on its parent");
        let mut reasons = explain(facts, user, needed, parent, caller_administers);
        // `system.root` is reported for the child row itself.
        reasons.retain(|reason| !reason.is_root);
        for reason in &mut reasons {
            reason.text = format!("{}; {clause}", reason.text);
        }
        reasons
    };
    let mut holds_on = |foreign_key: &ForeignKey, values: &[Key], needed: &str| {
        holds_on_referenced(facts, user, foreign_key, values, needed)
    };
    let mut reasons = Vec::new();
    for rule in rules::rules(&row.table, right) {
        match rule.unmet(user, row, &mut holds_on) {
            None => {
                let Some(needed) = rule.on_parent.first() else { continue };
                let found = on_parent(needed, &rule).into_iter();
                reasons.extend(found.filter(|reason| tells_all || !reason.missed));
            }
            Some(Unmet::Author) => {}
            Some(unmet) if tells_all => {
                if let Unmet::OnParent(needed) = unmet {
                    reasons.extend(on_parent(needed, &rule));
                }
                let who = user.user().unwrap_or(&Ref::ANONYMOUS).to_string();
                let text = format!("{who} {}", unmet.describe(&rule));
                let source = "parent".into();
                reasons.push(Reason {
                    missed: true,
                    source,
                    who,
                    entry: None,
                    text,
                    is_root: false,
                });
            }
            Some(_) => {}
        }
    }
    if let Some(requirement) = unmet_requirement(facts, user, right, row) {
        reasons.retain(|_| tells_all);
        let why = why_it_misses(&NearMiss::Requirement(requirement), None, right);
        for reason in reasons.iter_mut().filter(|it| !it.missed) {
            (reason.missed, reason.text) = (true, format!("{why}: {}", reason.text));
        }
    }
    reasons
}

fn what_is_held(path: &GrantPath<'_>, requested: &str, target: &Ref) -> String {
    let (source, start) = (path.source.node(), path.source.start());
    let (who, given) = (path.who, path.right);
    let is_by_referring_row = start != target && start.kind.is_row();
    match path.basis {
        Basis::Owner => format!("{who} owns {source}"),
        Basis::UserColumn(name) => {
            format!("{who} is named in the column \"{name}\" of {source}, which gives {given}")
        }
        Basis::Visibility => format!("the visibility of {source} opens it to {who}"),
        Basis::Root(_) => format!("{who} has {given}, which holds every right"),
        Basis::Entry(_) if *source == Ref::SYSTEM => format!("{who} has the system right {given}"),
        Basis::Entry(_) if given == requested || is_by_referring_row => {
            format!("{who} has {given} on {source}")
        }
        Basis::Entry(_) => format!("{who} has {given} on {source}, which implies {requested}"),
    }
}

/// How the user comes to be in the group `who`.
fn memberships(user: &Principals, who: &Ref) -> Option<String> {
    let mut groups: Vec<_> = user.memberships_from(who).collect();
    groups.reverse();
    (groups.len() > 1).then(|| joined(groups.into_iter(), " is in "))
}

/// How the right gets from its source to the target.
fn how_it_arrives(path: &GrantPath<'_>, target: &Ref, model: Model) -> Vec<String> {
    let (start, mut clauses) = (path.source.start(), Vec::new());
    if path.source.node() != start {
        clauses.push(format!("inherited along {}", joined(path.source.chain(), " > ")));
    }
    let is_system_right_enough =
        models::features(model).needs_system_right && path.miss.is_none() && !path.is_root();
    match start.kind {
        _ if start == target => {}
        Kind::Pool | Kind::Collection | Kind::Group => {
            clauses.push(format!("{target} is in {start}"))
        }
        Kind::Tag => clauses.push(format!("{target} has {start}")),
        Kind::Row(_) => clauses.push(format!("{start} refers to {target}")),
        Kind::System if is_system_right_enough => {
            clauses.push("the objecttype's ACL is not activated".into())
        }
        _ => {}
    }
    clauses
}

/// For a path to a row: that its collection needs no backing for the right.
fn contribution(facts: &dyn Facts, path: &GrantPath<'_>, right: &str) -> Option<String> {
    let collection = Some(path.source.start()).filter(|it| it.kind == Kind::Collection)?;
    let (node, requested) =
        (facts.node(collection)?, facts.catalog().requested(Model::Realms, right));
    (path.miss.is_none() && contributed::is_contributed(facts, &node, &requested))
        .then(|| format!("{right} is contributed there, and needs no backing"))
}

fn why_it_misses(miss: &NearMiss, entry: Option<&Entry>, requested: &str) -> String {
    match miss {
        NearMiss::Invalid(Invalidity::Inactive) => "the entry is inactive".into(),
        NearMiss::Invalid(Invalidity::NotYetValid) => {
            format!("the entry is not yet valid, until {}", text_of(entry.and_then(|it| it.from)))
        }
        NearMiss::Invalid(Invalidity::Expired) => {
            format!("the entry expired at {}", text_of(entry.and_then(|it| it.to)))
        }
        NearMiss::Cut(node) => format!("cut by the private {node}, as the entry is not sticky"),
        NearMiss::OtherObjecttype => "the entry is for another objecttype".into(),
        NearMiss::OtherPool => "the entry is for rows of another pool".into(),
        NearMiss::TagFilter => {
            format!("the row fails the tag filter {}", json::write(&entry.map(|it| &it.tagfilter)))
        }
        NearMiss::Unbacked(owner) => format!(
            "unbacked, as the collection's owner {owner} cannot pass on {requested} for the row"
        ),
        NearMiss::NoOwner => "unbacked, as the collection has no owner".into(),
        NearMiss::NotPropagated => format!(
            "not propagated, as its grantor {} is not an owner of each row on the way",
            text_of(entry.and_then(|it| it.grantor.as_ref()))
        ),
        NearMiss::LacksSystemRight(right) => format!("the user lacks the system right {right}"),
        NearMiss::NotListed(objecttype) => {
            format!("the ACL of {objecttype} must list a group of the user with {requested} too")
        }
        NearMiss::UnknownType => "the row's type was never made, so it is closed".into(),
        NearMiss::Requirement(requirement) => format!("the user does not meet {requirement}"),
    }
}

fn text_of(value: Option<impl ToString>) -> String {
    value.map(|it| it.to_string()).unwrap_or_default()
}

fn joined<'a>(nodes: impl Iterator<Item = &'a Ref>, separator: &str) -> String {
    let mut names: Vec<String> = nodes.map(Ref::to_string).collect();
    if names.len() > LONGEST_CHAIN {
        let skipped = LONGEST_CHAIN / 2..names.len() - LONGEST_CHAIN / 2;
        names.splice(skipped.clone(), [format!("({} more)", skipped.len())]);
    }
    names.join(separator)
}
