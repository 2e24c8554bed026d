//! What most tests import, and assertions about refusals.

use std::fmt::Debug;
use std::rc::Rc;

pub use serde_json::json;

pub use crate::engine::authorize::Readability::{self, AfterWrite, ByStoredRights, Lost};
pub use crate::engine::memory::{NOW, RowBuilder, World, reference};
use crate::engine::models::writes;
pub use crate::model::{Code, Column, Model, Realm, Result, Row};

pub fn may_insert(world: &World, user: &str, row: Row) -> Result<Readability> {
    world.as_user(user, |actor| writes::may_insert(actor, Rc::new(row)))
}

/// Judges the update that `change` makes to a stored row.
pub fn may_update(
    world: &World,
    user: &str,
    row: &str,
    change: impl FnOnce(Row) -> Row,
) -> Result<Readability> {
    let (old, new) = (world.stored_row(row), change(world.stored_row(row)));
    world.as_user(user, |actor| writes::may_update(actor, Rc::new(old), Rc::new(new)))
}

pub fn may_link(world: &World, user: &str, container: &str, member: &str) -> Result<()> {
    world.as_user(user, |actor| actor.may_link(&world.target(container), &world.target(member)))
}

pub fn may_unlink(world: &World, user: &str, container: &str, member: &str) -> Result<()> {
    world.as_user(user, |actor| actor.may_unlink(&world.target(container), &world.target(member)))
}

#[track_caller]
pub fn assert_ok<T: Debug>(result: Result<T>) {
    assert!(result.is_ok(), "{result:?}");
}

/// Asserts that a change is refused for want of this right on this target, and no other.
#[track_caller]
pub fn assert_lacks<T: Debug>(result: Result<T>, right: &str, target: &str) {
    assert_eq!(result.as_ref().unwrap_err().message, format!("permission denied for {target}"));
    assert_fails(result, Code::Denied, &format!("lacks the right \"{right}\""));
}

#[track_caller]
pub fn assert_lacks_management<T: Debug>(result: Result<T>) {
    assert_lacks(result, "system.rightsmanagement", "system");
}

/// Asserts an error of that class, with `words` in its message or its detail.
#[track_caller]
pub fn assert_fails<T: Debug>(result: Result<T>, code: Code, words: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.code, code, "{error:?}");
    let mut texts = error.detail.iter().chain([&error.message]);
    assert!(texts.any(|text| text.contains(words)), "{error:?}");
}
