//! `visible` goes down from a user's entries to users and groups. It must list those that a search from
//! each of them finds.

use fastrand::Rng;

use super::seeds;
use crate::engine::tests::prelude::*;
use crate::engine::{Facts, answers, directory};
use crate::model::Kind;

const USERS: [&str; 4] = ["user:ada", "user:ben", "user:cy", "user:dee"];
const GROUPS: [&str; 4] = ["group:g0", "group:g1", "group:g2", "group:g3"];
const ON_USERS: [&str; 3] = ["read", "write", "delete"];
const ON_GROUPS: [&str; 7] =
    ["read", "write", "bag_read", "bag_write", "bag_delete", "link", "unlink"];

fn world(seed: u64) -> World {
    let (mut world, mut rng) = (World::default(), Rng::with_seed(seed));
    let principals = [USERS, GROUPS].concat();
    for node in &principals {
        world.create(node);
    }
    for (position, node) in principals.iter().enumerate() {
        if rng.u8(..3) == 0 {
            world.alter(node).with_owner(rng.choice(&principals).unwrap());
        }
        // A group goes only into a later one, so there is no cycle.
        let later = &GROUPS[(position + 1).saturating_sub(USERS.len())..];
        if let Some(group) = rng.choice(later).filter(|_| rng.bool()) {
            world.link(group, node);
        }
    }
    let grantees = [&principals[..], &["everyone", "authenticated", "anonymous"]].concat();
    for _ in 0..rng.u8(..8) {
        let target = rng.choice(&principals).unwrap();
        let rights = if USERS.contains(target) { &ON_USERS[..] } else { &ON_GROUPS[..] };
        let entry =
            world.grant(rng.choice(rights).unwrap(), target, rng.choice(&grantees).unwrap());
        if rng.u8(..5) == 0 {
            entry.valid_from(NOW + 10);
        }
    }
    if rng.u8(..10) == 0 {
        world.grant("system.root", "system", "group:g3");
    }
    if rng.bool() {
        let rights: Vec<_> = ON_GROUPS[2..].iter().filter(|_| rng.bool()).collect();
        world.configure("system", json!({"group_owner_rights": rights}));
    }
    world
}

#[test]
fn the_users_and_groups_listed_agree_with_the_search() {
    let mut listed = 0;
    for seed in seeds() {
        let world = world(seed);
        let facts: &dyn Facts = &world;
        for name in ["ada", "ben", "cy", "anonymous"] {
            for (kind, rights) in [(Kind::User, &ON_USERS[..]), (Kind::Group, &ON_GROUPS[..])] {
                for right in rights {
                    let user = &world.user(name);
                    let mut expected = facts.all_nodes(&kind);
                    expected.retain(|it| {
                        answers::holds(facts, user, right, &world.target(&it.to_string()))
                    });
                    expected.sort();
                    let found = Vec::from_iter(directory::held_by(facts, user, &kind, right));
                    assert_eq!(found, expected, "seed {seed}: {right} for {name}");
                    listed += found.len();
                }
            }
        }
    }
    assert!(seeds().count() < 50 || listed > seeds().count(), "only {listed} were listed");
}
