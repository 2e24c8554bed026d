//! What passes from an owner to a successor.

use crate::engine::integrity::Reassignment;
use crate::engine::tests::prelude::*;

fn reassignment(from: &str, to: &str) -> Reassignment {
    Reassignment { from: reference(from), to: reference(to) }
}

fn one_folder() -> World {
    let mut world = World::default();
    world.protect("folders", Model::Levels, &[]);
    world.insert("folders:a");
    world
}

#[test]
fn it_is_between_two_users_or_two_groups() {
    assert!(reassignment("user:ann", "user:ben").check_kinds().is_ok());
    assert!(reassignment("group:a", "group:b").check_kinds().is_ok());
    for (from, to) in [("user:ann", "group:b"), ("pool:a", "pool:b"), ("everyone", "everyone")] {
        assert!(reassignment(from, to).check_kinds().is_err(), "{from} to {to}");
    }
}

#[test]
fn only_the_owner_column_of_that_kind_is_handed_over() {
    let all = [Column::Owner, Column::OwnerGroup, Column::Author, Column::User(0), Column::Pool];
    let handed_over =
        |it: Reassignment| Vec::from_iter(all.into_iter().filter(|c| it.hands_over(*c)));
    assert_eq!(handed_over(reassignment("user:ann", "user:ben")), [Column::Owner]);
    assert_eq!(handed_over(reassignment("group:a", "group:b")), [Column::OwnerGroup]);
}

#[test]
fn an_owner_entry_moves_with_its_limits_and_no_lower_level_does() {
    let (mut world, to_ben) = (one_folder(), reassignment("user:ann", "user:ben"));
    let own = world.grant("owner", "folders:a", "user:ann").by("user:ann").valid_to(NOW).entry();
    let given = world.grant("owner", "folders:a", "user:ann").by("user:cy").entry();
    let editor = world.grant("editor", "folders:a", "user:ann").entry();

    let moved = to_ben.of_owner_entry(&world, &own).unwrap();
    assert_eq!((&moved.who, moved.grantor.as_ref()), (&to_ben.to, Some(&to_ben.to)));
    assert_eq!((moved.id, moved.to), (own.id, own.to));
    assert_eq!(to_ben.of_owner_entry(&world, &given).unwrap().grantor, given.grantor);
    assert_eq!(to_ben.of_owner_entry(&world, &editor), None);
}

#[test]
fn a_grant_goes_with_the_ownership_of_its_row() {
    let owned_by = |user: &str| {
        let mut world = one_folder();
        world.grant("owner", "folders:a", user);
        world
    };
    let (anns, bens) = (owned_by("user:ann"), owned_by("user:ben"));
    let grant = one_folder().grant("viewer", "folders:a", "user:cy").by("user:ann").entry();
    let to_ben = reassignment("user:ann", "user:ben");

    assert!(to_ben.takes_over_grant(&anns, &bens, &grant));
    assert!(!to_ben.takes_over_grant(&bens, &bens, &grant), "it had ceased to pass");
    assert!(!to_ben.takes_over_grant(&anns, &anns, &grant), "it would cease to pass");
}

#[test]
fn a_group_backs_the_collections_of_its_members() {
    let mut world = World::default();
    world.protect("docs", Model::Realms, &[]);
    for (user, row) in [("ann", "docs:1"), ("ben", "docs:2")] {
        world.create(&format!("user:{user}"));
        world.create(&format!("collection:{user}")).owned_by(user);
        world.insert(row);
        world.link(&format!("collection:{user}"), row);
    }
    world.create("group:a");
    world.link("group:a", "user:ben");
    assert_eq!(reassignment("user:ann", "user:ben").rows_at_stake(&world), [reference("docs:1")]);
    assert_eq!(reassignment("group:a", "group:b").rows_at_stake(&world), [reference("docs:2")]);
}
