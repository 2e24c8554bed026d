//! The steps that an import is made of.

use serde_json::{Map, Value};

use super::write::spaced;
use crate::model::right::Definition;
use crate::model::{Entry, Key, Node, Preset, Ref, json};

/// One step of an import. [`super::difference`] gives them in the order in which they are listed here.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Revoke(Entry),
    Unlink(Ref, Ref),
    Undefine(Definition),
    Define(Definition),
    /// Of its settings it has only its restrictions yet. Mixed with `Move`, from the top of each tree down.
    Create(Ref, Node),
    Move(Ref, Ref),
    SetOwner(Ref, Option<Ref>),
    SetPrivate(Ref, bool),
    DefinePreset(Key, Preset),
    Link(Ref, Ref),
    /// The label and settings that differ, as `rights.configure` takes them.
    Configure(Ref, Map<String, Value>),
    /// The entry of this id is to become this.
    Alter(Entry),
    Grant(Entry),
    DropPreset(Key),
    Drop(Ref),
}

impl Change {
    pub(super) fn phase(&self) -> u8 {
        match self {
            Self::Revoke(_) => 0,
            Self::Unlink(..) => 1,
            Self::Undefine(_) => 2,
            Self::Define(_) => 3,
            Self::Create(..) | Self::Move(..) => 4,
            Self::SetOwner(..) => 5,
            Self::SetPrivate(..) => 6,
            Self::DefinePreset(..) => 7,
            Self::Link(..) => 8,
            Self::Configure(..) => 9,
            Self::Alter(_) => 10,
            Self::Grant(_) => 11,
            Self::DropPreset(_) => 12,
            Self::Drop(_) => 13,
        }
    }

    /// The entry that it adds, alters or removes.
    pub fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Revoke(entry) | Self::Alter(entry) | Self::Grant(entry) => Some(entry),
            _ => None,
        }
    }

    /// The node that it drops.
    pub fn dropped(&self) -> Option<&Ref> {
        if let Self::Drop(target) = self { Some(target) } else { None }
    }

    /// Whether the two do the same to one ACL, or drop nodes of one kind.
    pub fn is_made_with(&self, next: &Self) -> bool {
        let entries = self.entry().zip(next.entry());
        let nodes = self.dropped().zip(next.dropped());
        self.phase() == next.phase()
            && entries.is_some_and(|(one, other)| one.target == other.target)
            || nodes.is_some_and(|(one, other)| one.kind == other.kind)
    }

    /// The row that `rights.import` returns for it: the action, the target and the detail.
    pub fn describe(&self) -> (&'static str, String, String) {
        match self {
            Self::Revoke(entry) => ("revoke", entry.target.to_string(), describe_entry(entry)),
            Self::Alter(entry) => ("alter", entry.target.to_string(), describe_entry(entry)),
            Self::Grant(entry) => ("grant", entry.target.to_string(), describe_entry(entry)),
            Self::Unlink(container, member) => {
                ("unlink", container.to_string(), member.to_string())
            }
            Self::Link(container, member) => ("link", container.to_string(), member.to_string()),
            Self::Undefine(definition) => {
                ("drop", format!("right {}", definition.description.name), String::new())
            }
            Self::Define(Definition { description, realms }) => {
                let realms: Vec<_> = realms.iter().map(|realm| realm.name()).collect();
                (
                    "define",
                    format!("right {}", description.name),
                    format!("in {}", realms.join(", ")),
                )
            }
            Self::DefinePreset(name, preset) => {
                ("define", format!("preset {name}"), spaced(&json::write(preset)))
            }
            Self::DropPreset(name) => ("drop", format!("preset {name}"), String::new()),
            Self::Create(target, node) => ("create", target.to_string(), describe_node(node)),
            Self::Move(target, parent) => ("move", target.to_string(), format!("under {parent}")),
            Self::SetOwner(target, None) => ("change", target.to_string(), "no owner".into()),
            Self::SetOwner(target, Some(owner)) => {
                ("change", target.to_string(), format!("owner {owner}"))
            }
            Self::SetPrivate(target, true) => ("change", target.to_string(), "private".into()),
            Self::SetPrivate(target, false) => ("change", target.to_string(), "not private".into()),
            Self::Configure(target, changes) => {
                ("change", target.to_string(), spaced(&changes.clone().into()))
            }
            Self::Drop(target) => ("drop", target.to_string(), String::new()),
        }
    }
}

fn describe_entry(entry: &Entry) -> String {
    let grantor =
        entry.grantor.as_ref().map(|grantor| format!(", granted by {grantor}")).unwrap_or_default();
    format!("{}: {}{grantor}", entry.who, entry.describe().trim_start_matches(", "))
}

fn describe_node(node: &Node) -> String {
    let parts = [
        node.label.as_ref().map(|label| format!("\"{label}\"")),
        node.parent.as_ref().map(|parent| format!("under {parent}")),
        node.private.then(|| "private".into()),
        node.owner.as_ref().map(|owner| format!("owner {owner}")),
        node.settings.as_ref().map(|settings| spaced(&settings.write().into())),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
