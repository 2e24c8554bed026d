//! `who_can` searches for everybody at once. It must name the users whom a search for each finds.

use super::generate::{Generator, USERS, rights_to_ask};
use super::seeds;
use crate::engine::tests::prelude::*;
use crate::engine::{Facts, Target, answers};
use crate::model::Kind;

fn check_worlds(model: Model) {
    // How often some of the users hold the right, and the others do not.
    let (mut divided, mut asked) = (0, 0);
    for seed in seeds() {
        let world = Generator::new(seed).world(model);
        let rows = world.tables().iter().flat_map(|table| world.rows_of(table));
        let nodes = Kind::CREATABLE.iter().flat_map(|kind| (&world as &dyn Facts).all_nodes(kind));
        let targets: Vec<_> =
            rows.cloned().map(Target::Row).chain(nodes.map(Target::Node)).collect();
        for target in targets.iter().filter(|target| target.model(&world) == model) {
            for right in rights_to_ask(model) {
                let holders: Vec<_> =
                    USERS.into_iter().filter(|user| world.can_on(user, right, target)).collect();
                let named = Vec::from_iter(answers::who_can(&world, right, target));
                assert_eq!(named, holders, "seed {seed}: {right} on {}", target.reference());
                divided += usize::from(!holders.is_empty() && holders != USERS);
                asked += 1;
            }
        }
    }
    assert!(seeds().count() < 50 || divided * 10 > asked, "only {divided} of {asked}");
}

#[test]
fn who_can_agrees_with_the_search_in_realms() {
    check_worlds(Model::Realms);
}

#[test]
fn who_can_agrees_with_the_search_in_levels() {
    check_worlds(Model::Levels);
}

#[test]
fn who_can_agrees_with_the_search_in_gated() {
    check_worlds(Model::Gated);
}

#[test]
fn who_can_agrees_with_the_search_in_child_tables() {
    check_worlds(Model::Child);
}
