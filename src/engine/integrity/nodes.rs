//! Which kinds of target can have a parent, an owner or a private flag.

use crate::engine::{Facts, models, target};
use crate::model::{Column, Error, Kind, Node, Ref, Result, Unhinted};

fn cannot_have(target: &Ref, what: &str) -> Unhinted {
    Error::invalid(format!("{target} cannot have {what}"))
}

fn no_private_flag(target: &Ref) -> Error {
    cannot_have(target, "a private flag").hint("Only pools, collections and rows that inherit entries have one. To close anything else, revoke its entries.")
}

/// The checks of a node for `rights.create` that need no stored state.
pub fn check_new_node(target: &Ref, node: &Node) -> Result<()> {
    if !Kind::CREATABLE.contains(&target.kind) {
        return Err(Error::invalid(format!("{target} cannot be created"))
            .hint("rights.create makes users, groups, pools, collections, tags and objecttypes."));
    }
    if node.private && !target.kind.is_tree() {
        return Err(no_private_flag(target));
    }
    if node.owner.is_some() {
        check_owner(target, node.owner.as_ref())?;
    }
    Ok(())
}

/// Checks that `target` is of a kind that has an owner, and that `owner`, if any, can be that owner.
pub fn check_owner(target: &Ref, owner: Option<&Ref>) -> Result<()> {
    let owner_kinds: &[Kind] = match target.kind {
        _ if target.is_root() => {
            return Err(cannot_have(target, "an owner")
                .hint("A root has none. Grant rights on it instead."));
        }
        Kind::Collection => &[Kind::User],
        Kind::User | Kind::Group => &[Kind::User, Kind::Group],
        _ => {
            return Err(cannot_have(target, "an owner")
                .hint("Collections, users and groups have owners; a row has its owner column."));
        }
    };
    match owner {
        Some(owner) if !owner_kinds.contains(&owner.kind) => {
            Err(cannot_have(target, &format!("the owner {owner}"))
                .hint("A collection is owned by a user, and a user or group by a user or a group."))
        }
        _ => Ok(()),
    }
}

/// A pool goes under a pool, a collection under a collection, and an objecttype under the objecttype
/// of a table with a type column.
pub fn check_parent_kind(facts: &dyn Facts, target: &Ref, parent: &Ref) -> Result<()> {
    let is_typed_table =
        || target::table_named(facts, parent).is_some_and(|table| table.has(Column::Type));
    let refusal = || cannot_have(target, &format!("the parent {parent}"));
    match target.kind {
        Kind::Pool | Kind::Collection if parent.kind == target.kind && !target.is_root() => Ok(()),
        Kind::Objecttype if is_typed_table() => Ok(()),
        Kind::Objecttype => {
            Err(refusal().hint("Its parent is the objecttype of a table with a type column."))
        }
        _ => Err(refusal().hint("A pool goes under a pool, and a collection under a collection. rights.link puts users and groups in groups.")),
    }
}

/// Only what inherits entries has a private flag: a pool or collection other than the root, and a row
/// in a model whose rows inherit.
pub fn check_has_private_flag(facts: &dyn Facts, target: &Ref) -> Result<()> {
    let inherits = if target.kind.is_row() {
        models::features(target::model_of(facts, target)).rows_inherit
    } else {
        target.kind.is_tree() && !target.is_root()
    };
    if inherits { Ok(()) } else { Err(no_private_flag(target)) }
}
