//! The steps that an import is made of, and the rows by which it reports them.

use serde_json::{Map, Value};

use crate::formats::text::to_spaced_json;
use crate::model::right::Definition;
use crate::model::{Entry, Key, Node, Preset, Ref, Requirement, json};

/// One change that an import makes. Steps are applied in the order of these variants, except that
/// `Create` and `Move` are mixed, and go from the top of each tree down.
#[derive(Clone, Debug, PartialEq)]
pub enum ImportStep {
    Revoke(Entry),
    Unlink {
        container: Ref,
        member: Ref,
    },
    DropRight(Definition),
    DefineRight(Definition),
    /// The node has no settings but its restrictions. A `Configure` step adds the others.
    Create(Ref, Node),
    Move {
        target: Ref,
        parent: Ref,
    },
    SetOwner(Ref, Option<Ref>),
    SetPrivate(Ref, bool),
    DefinePreset(Key, Preset),
    Link {
        container: Ref,
        member: Ref,
    },
    /// The label and settings that differ, as `rights.configure` takes them.
    Configure(Ref, Map<String, Value>),
    /// Replaces the stored entry that has this entry's id.
    Alter(Entry),
    Grant(Entry),
    /// Replaces the stored requirement of the same name, if there is one.
    Require(Requirement),
    Unrequire(Requirement),
    DropPreset(Key),
    Drop(Ref),
}

/// A row of the result of `rights.import`.
#[derive(Debug)]
pub struct ReportRow {
    pub action: &'static str,
    pub target: String,
    pub detail: String,
}

impl ImportStep {
    /// The number by which steps are sorted.
    pub(super) fn phase(&self) -> u8 {
        match self {
            Self::Revoke(_) => 0,
            Self::Unlink { .. } => 1,
            Self::DropRight(_) => 2,
            Self::DefineRight(_) => 3,
            Self::Create(..) | Self::Move { .. } => 4,
            Self::SetOwner(..) => 5,
            Self::SetPrivate(..) => 6,
            Self::DefinePreset(..) => 7,
            Self::Link { .. } => 8,
            Self::Configure(..) => 9,
            Self::Alter(_) => 10,
            Self::Grant(_) => 11,
            Self::Require(_) => 12,
            Self::Unrequire(_) => 13,
            Self::DropPreset(_) => 14,
            Self::Drop(_) => 15,
        }
    }

    /// The entry that the step adds, alters or removes.
    pub fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Revoke(entry) | Self::Alter(entry) | Self::Grant(entry) => Some(entry),
            _ => None,
        }
    }

    /// The node that the step drops.
    pub fn dropped(&self) -> Option<&Ref> {
        if let Self::Drop(target) = self { Some(target) } else { None }
    }

    /// Whether the two steps are applied in one batch: they do the same to one ACL, or drop nodes
    /// of one kind.
    pub fn batches_with(&self, next: &Self) -> bool {
        match (self, next) {
            (Self::Revoke(one), Self::Revoke(other))
            | (Self::Alter(one), Self::Alter(other))
            | (Self::Grant(one), Self::Grant(other)) => one.target == other.target,
            (Self::Drop(one), Self::Drop(other)) => one.kind == other.kind,
            _ => false,
        }
    }

    pub fn describe(&self) -> ReportRow {
        let (action, target, detail) = match self {
            Self::Revoke(entry) => ("revoke", entry.target.to_string(), describe_entry(entry)),
            Self::Alter(entry) => ("alter", entry.target.to_string(), describe_entry(entry)),
            Self::Grant(entry) => ("grant", entry.target.to_string(), describe_entry(entry)),
            Self::Unlink { container, member } => {
                ("unlink", container.to_string(), member.to_string())
            }
            Self::Link { container, member } => ("link", container.to_string(), member.to_string()),
            Self::DropRight(definition) => {
                ("drop", format!("right {}", definition.description.name), String::new())
            }
            Self::DefineRight(Definition { description, realms }) => {
                let realms: Vec<_> = realms.iter().map(|realm| realm.name()).collect();
                (
                    "define",
                    format!("right {}", description.name),
                    format!("in {}", realms.join(", ")),
                )
            }
            Self::DefinePreset(name, preset) => {
                ("define", format!("preset {name}"), to_spaced_json(&json::write(preset)))
            }
            Self::Require(it) => {
                ("require", format!("table {}", it.table), describe_requirement(it))
            }
            Self::Unrequire(it) => {
                ("unrequire", format!("table {}", it.table), describe_requirement(it))
            }
            Self::DropPreset(name) => ("drop", format!("preset {name}"), String::new()),
            Self::Create(target, node) => ("create", target.to_string(), describe_node(node)),
            Self::Move { target, parent } => {
                ("move", target.to_string(), format!("under {parent}"))
            }
            Self::SetOwner(target, None) => ("change", target.to_string(), "no owner".into()),
            Self::SetOwner(target, Some(owner)) => {
                ("change", target.to_string(), format!("owner {owner}"))
            }
            Self::SetPrivate(target, true) => ("change", target.to_string(), "private".into()),
            Self::SetPrivate(target, false) => ("change", target.to_string(), "not private".into()),
            Self::Configure(target, changes) => {
                ("change", target.to_string(), to_spaced_json(&changes.clone().into()))
            }
            Self::Drop(target) => ("drop", target.to_string(), String::new()),
        };
        ReportRow { action, target, detail }
    }
}

fn describe_entry(entry: &Entry) -> String {
    let grantor =
        entry.grantor.as_ref().map(|grantor| format!(", granted by {grantor}")).unwrap_or_default();
    format!("{}: {}{grantor}", entry.who, entry.describe().trim_start_matches(", "))
}

fn describe_requirement(Requirement { right, needs, tagfilter, .. }: &Requirement) -> String {
    let tags = tagfilter.as_ref().map(|it| format!(", tags {}", json::write(it)));
    format!("{right} needs {needs}{}", tags.unwrap_or_default())
}

fn describe_node(node: &Node) -> String {
    let parts = [
        node.label.as_ref().map(|label| format!("\"{label}\"")),
        node.parent.as_ref().map(|parent| format!("under {parent}")),
        node.private.then(|| "private".into()),
        node.owner.as_ref().map(|owner| format!("owner {owner}")),
        node.settings.as_ref().map(|settings| to_spaced_json(&settings.write().into())),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
