//! The shape of the trees and of the groups: what can go in what, no cycles, and a limit on depth.

use foldhash::HashMap;

use crate::engine::{Facts, inherit, membership, models};
use crate::model::error::check_limit;
use crate::model::{Code, Error, Kind, MAX_DEPTH, Ref, Result, spec};

fn cycle(below: &Ref, above: &Ref) -> Error {
    Error::new(Code::Violation, format!("putting {below} under {above} would make a cycle"))
        .hint(format!("Choose another place, or first take {above} out from under {below}."))
}

/// Checks that a pool or collection, which may be new, can go under `parent`.
///
/// `depth_bound` is a depth that no node of the tree exceeds, and the result is such a bound for
/// after the change. With it, a move need not measure a large subtree unless the tree may be near
/// the limit. A small subtree is measured, so that most moves leave the stored bound as it is.
pub fn check_parent(
    facts: &dyn Facts,
    target: &Ref,
    parent: &Ref,
    depth_bound: usize,
) -> Result<usize> {
    let above = inherit::lineage(facts, parent);
    if above.contains(target) {
        return Err(cycle(target, parent));
    }
    let (old_depth, new_depth) = (inherit::lineage(facts, target).len() - 1, above.len());
    let is_new = old_depth == 0;
    let new_bound = if is_new {
        depth_bound.max(new_depth)
    } else if new_depth <= old_depth {
        depth_bound
    } else if let Some(height) = height_if_small(facts, target) {
        depth_bound.max(new_depth + height)
    } else if depth_bound + (new_depth - old_depth) <= MAX_DEPTH {
        depth_bound + (new_depth - old_depth)
    } else {
        height(facts, &target.kind.root()).max(new_depth + height(facts, target))
    };
    check_limit(
        new_bound,
        MAX_DEPTH,
        &format!("levels of {}s", target.kind.name()),
        "Choose a parent nearer the root.",
    )?;
    Ok(new_bound)
}

/// How many levels there are below a node.
fn height(facts: &dyn Facts, top: &Ref) -> usize {
    inherit::subtree(facts, top).into_iter().map(|(_, depth)| depth).max().unwrap_or(0)
}

/// As [`height`], but None if more than a few nodes would have to be read.
fn height_if_small(facts: &dyn Facts, top: &Ref) -> Option<usize> {
    const FEW: usize = 32;
    let (mut to_visit, mut found, mut height) = (vec![(top.clone(), 0)], 0, 0);
    while let Some((node, depth)) = to_visit.pop() {
        let children = facts.children(&node);
        found += children.len();
        if found > FEW {
            return None;
        }
        height = height.max(depth);
        to_visit.extend(children.iter().map(|(child, _)| (child.clone(), depth + 1)));
    }
    Some(height)
}

/// Checks that the group `member` can join the group `container`.
pub fn check_nesting(facts: &dyn Facts, container: &Ref, member: &Ref) -> Result<()> {
    if membership::principals_with(facts, None, std::slice::from_ref(container)).contains(member) {
        return Err(cycle(member, container));
    }
    let above = longest_chain(container, &|group| facts.containers(group).to_vec());
    let below = longest_chain(member, &|group| {
        facts.all_members(group).into_iter().filter(|it| it.kind == Kind::Group).collect()
    });
    check_limit(above + below, MAX_DEPTH, "levels of groups", "Link it to a group nearer the top.")
}

/// How many groups the longest chain from `start` has, itself included. It stops past the limit.
fn longest_chain(start: &Ref, neighbours: &dyn Fn(&Ref) -> Vec<Ref>) -> usize {
    let mut known: HashMap<Ref, Vec<Ref>> = HashMap::default();
    let (mut level, mut length) = (vec![start.clone()], 0);
    while !level.is_empty() && length <= MAX_DEPTH {
        let mut next_level = Vec::new();
        for group in level {
            next_level.extend_from_slice(known.entry(group).or_insert_with_key(neighbours));
        }
        level = spec::distinct(next_level);
        length += 1;
    }
    length
}

/// Checks that the two are of kinds that can be linked.
pub fn check_link(facts: &dyn Facts, container: &Ref, member: &Ref) -> Result<()> {
    let model_of = |row: &Ref| facts.table(&row.kind).map(|table| table.model);
    let features = model_of(member).map(models::features);
    let fits = match container.kind {
        Kind::Group => matches!(member.kind, Kind::User | Kind::Group),
        Kind::Collection => {
            !container.is_root() && features.is_some_and(|it| it.rows_go_in_collections)
        }
        _ => {
            model_of(container) == model_of(member)
                && features.is_some_and(|it| it.rows_link_under_rows)
        }
    };
    if !fits {
        return Err(Error::invalid(format!("{member} cannot be linked to {container}")).hint(
            "Users and groups go in groups, rows of realms tables in collections, and rows of levels tables under each other.",
        ));
    }
    Ok(())
}
