//! The rules that keep the stored state consistent. They bind everyone, administrators too.

use foldhash::HashMap;

use super::{Facts, Principals, Target, reach, realms, target};
use crate::model::error::within;
use crate::model::right::ParameterType;
use crate::model::{
    Code, Column, Entry, Error, Key, Kind, MAX_DEPTH, Model, Realm, Ref, Result, Row, Settings,
    Spec, TagFilter, acl, json, spec,
};

/// The error for something that is not there, with the nearest spelling if `suggest` is set.
pub fn unknown(facts: &dyn Facts, target: &Ref, suggest: bool) -> Error {
    let error =
        Error::new(Code::Unknown, format!("{} \"{target}\" does not exist", target.kind.noun()));
    if target.kind.is_row() || !suggest {
        return error;
    }
    let mut names: Vec<String> =
        facts.all_nodes(&target.kind).iter().map(|it| it.key.to_string()).collect();
    if target.kind == Kind::Objecttype {
        names.extend(facts.tables().iter().map(|table| table.name.to_string()));
    }
    error.hint("rights.create makes one.").suggest(&target.key.to_string(), names)
}

/// The realm in which entries on `target` are granted.
pub fn realm_for_entries(facts: &dyn Facts, target: &Ref) -> Result<Realm> {
    let no_acl = |why: String| Error::invalid(format!("{target} has no ACL")).detail(why);
    let table = target::table_of(facts, target);
    match (target::realm_of(facts, target), table) {
        (None, Some(table)) => {
            Err(no_acl(format!("The table {} is gated.", table.name))
                .hint("Grant on its objecttype."))
        }
        (None, None) => Err(no_acl("It is a built-in principal.".into())),
        (Some(Realm::Objecttype), Some(table)) if !realms::gains_from_objecttype(table) => {
            Err(no_acl(format!("The rows of {} are in pools.", table.name))
                .hint(format!("Grant on pool:/ with objecttypes => '{{{}}}'.", target.key)))
        }
        (_, Some(table)) if target.kind.is_row() && !table.object_acl => {
            Err(no_acl(format!("The table {} is protected with object_acl => false.", table.name)))
        }
        (Some(realm), _) => Ok(realm),
    }
}

/// The tags, objecttypes and pools that rights and a filter name, each of which must exist.
pub fn named_in(facts: &dyn Facts, rights: &Spec, tagfilter: Option<&TagFilter>) -> Vec<Ref> {
    let mut named: Vec<Ref> =
        tagfilter.iter().flat_map(|it| it.tags()).map(|tag| Kind::Tag.of(tag.clone())).collect();
    for (right, grant) in rights {
        for (form, ids) in super::terms::selectors(facts, right, &grant.params) {
            let kind =
                if form == ParameterType::PoolSelect { Kind::Pool } else { Kind::Objecttype };
            named.extend(ids.into_iter().map(|id| kind.of(id)));
        }
    }
    named
}

/// `rights` without the dropped objecttype or pool `gone`, which a new one must not inherit.
pub fn without(facts: &dyn Facts, rights: &Spec, gone: &Ref) -> Spec {
    let form = if gone.kind == Kind::Pool {
        ParameterType::PoolSelect
    } else {
        ParameterType::ObjecttypeSelect
    };
    let catalog = facts.catalog();
    let mut rights = rights.clone();
    rights.retain(|right, grant| {
        let mut lists = grant
            .params
            .iter_mut()
            .filter(|(name, _)| catalog.parameter(right, name).is_some_and(|it| it.form == form));
        // An emptied list would mean "all" for some rights, so the right goes with its last id.
        lists.all(|(_, list)| {
            let (removed, kept): (Vec<Key>, Vec<Key>) =
                spec::ids(list).into_iter().partition(|id| *id == gone.key);
            *list = json::write(&kept);
            removed.is_empty() || !kept.is_empty()
        })
    });
    rights
}

/// Checks an entry whose rights, with those of its preset, are filled in.
pub fn check_entry(facts: &dyn Facts, realm: Realm, entry: &Entry) -> Result<()> {
    acl::check_principal(&entry.who)?;
    let catalog = facts.catalog();
    if entry.preset.is_some() {
        spec::read(&catalog, realm, &json::write(&entry.rights))?;
    }
    let timed = entry.from.is_some() || entry.to.is_some();
    let fault = match realm {
        _ if entry.from.zip(entry.to).is_some_and(|(from, to)| from > to) => {
            "cannot end before it begins"
        }
        Realm::Gated if entry.who.kind != Kind::Group => "is for a group",
        Realm::Gated if timed || entry.sticky || !entry.active || entry.preset.is_some() => {
            "has permissions and nothing else"
        }
        Realm::Levels if entry.who.kind.is_bare() => "is for a user or a group",
        _ if entry.tagfilter.is_some()
            && (realm.model() != Model::Realms || !realm.reaches_rows()) =>
        {
            "takes no tag filter"
        }
        _ => return check_masks(facts, realm, entry),
    };
    Err(Error::invalid(format!("an entry on {} {fault}", entry.target)))
}

fn check_masks(facts: &dyn Facts, realm: Realm, entry: &Entry) -> Result<()> {
    let masks = |right: &str, name: &str| {
        facts
            .catalog()
            .parameter(right, name)
            .is_some_and(|it| it.form == ParameterType::MaskSelect)
    };
    for (right, grant) in entry.rights.iter().filter(|_| realm == Realm::Objecttype) {
        let lists = grant
            .params
            .iter()
            .filter(|(name, _)| masks(right, name))
            .filter_map(|(_, value)| value.as_object());
        if let Some(other) =
            lists.flat_map(|it| it.keys()).find(|objecttype| !entry.target.key.is(objecttype))
        {
            return Err(Error::invalid(format!(
                "an entry on {} cannot give masks of objecttype \"{other}\"",
                entry.target
            )));
        }
    }
    Ok(())
}

/// What settings name, each of which must exist.
pub fn named_in_settings(settings: &Settings) -> Vec<Ref> {
    let create = settings.create_object.clone().unwrap_or_default();
    let objecttypes = settings.allowed_children.iter().flatten().cloned().chain(create.objecttype);
    let named = objecttypes
        .map(|key| Kind::Objecttype.of(key))
        .chain(create.pool_id.map(|key| Kind::Pool.of(key)));
    named.chain(settings.default_parents.iter().flatten().cloned()).collect()
}

/// The name of a table with rows that name `target` in a bound column.
pub fn named_by_rows(facts: &dyn Facts, target: &Ref) -> Option<String> {
    let column = match target.kind {
        Kind::Pool => Column::Pool,
        Kind::User => Column::Owner,
        Kind::Group => Column::OwnerGroup,
        Kind::Objecttype => Column::Type,
        Kind::Row(_) => Column::Parent,
        _ => return None,
    };
    let mut tables = facts.tables().iter().filter(|table| match column {
        Column::Parent => table.parent_table.as_deref() == Some(target.kind.name()),
        Column::Type => target::is_objecttype_of(facts, table, target),
        _ => true,
    });
    let found = tables.find(|it| it.has(column) && facts.is_in_use(it, column, &target.key));
    found.map(|table| table.name.to_string())
}

fn cycle(below: &Ref, above: &Ref) -> Error {
    Error::new(Code::Violation, format!("putting {below} under {above} would make a cycle"))
}

/// Checks the place of a pool or collection, which may be new.
///
/// `deepest` is a depth that no node of the tree exceeds, and the result is such a depth for
/// afterwards. It saves measuring a large subtree for each move, as long as the limit is far off.
/// A small one is measured, so that most moves leave the stored depth as it is.
pub fn check_parent(
    facts: &dyn Facts,
    target: &Ref,
    parent: &Ref,
    deepest: usize,
) -> Result<usize> {
    let above = reach::lineage(facts, parent);
    if above.contains(target) {
        return Err(cycle(target, parent));
    }
    let height = |top: &Ref| {
        reach::subtree(facts, top).into_iter().map(|(_, depth)| depth).max().unwrap_or(0)
    };
    let deepest = match reach::lineage(facts, target).len() - 1 {
        0 => deepest.max(above.len()),
        present if present >= above.len() => deepest,
        present => match reach::height_if_small(facts, target) {
            Some(height) => deepest.max(above.len() + height),
            None if deepest + above.len() - present <= MAX_DEPTH => deepest + above.len() - present,
            None => height(&target.kind.root()).max(above.len() + height(target)),
        },
    };
    within(deepest, MAX_DEPTH, &format!("levels of {}s", target.kind.name())).map(|()| deepest)
}

/// Checks that one group may join another.
pub fn check_nesting(facts: &dyn Facts, container: &Ref, member: &Ref) -> Result<()> {
    if Principals::new(facts, None, std::slice::from_ref(container)).contains(member) {
        return Err(cycle(member, container));
    }
    let above = longest_chain(container, &|group| facts.containers(group).to_vec());
    let below = longest_chain(member, &|group| {
        facts.all_members(group).into_iter().filter(|it| it.kind == Kind::Group).collect()
    });
    within(above + below, MAX_DEPTH, "levels of groups")
}

/// How many groups the longest chain from `start` has, itself included.
fn longest_chain(start: &Ref, next: &dyn Fn(&Ref) -> Vec<Ref>) -> usize {
    let mut known: HashMap<Ref, Vec<Ref>> = HashMap::default();
    let (mut level, mut length) = (vec![start.clone()], 0);
    while !level.is_empty() && length <= MAX_DEPTH {
        let groups =
            level.into_iter().flat_map(|group| known.entry(group).or_insert_with_key(next).clone());
        (level, length) = (spec::distinct(groups.collect()), length + 1);
    }
    length
}

/// Checks that these are of kinds that can be linked.
pub fn check_link(facts: &dyn Facts, container: &Ref, member: &Ref) -> Result<()> {
    let model = |row: &Ref| facts.table(&row.kind).map(|table| table.model);
    let fits = match container.kind {
        Kind::Group => matches!(member.kind, Kind::User | Kind::Group),
        Kind::Collection => !container.is_root() && model(member) == Some(Model::Realms),
        _ => model(container) == Some(Model::Levels) && model(member) == Some(Model::Levels),
    };
    if !fits {
        return Err(Error::invalid(format!("{member} cannot be linked to {container}")).hint(
            "Users and groups go in groups, rows of realms tables in collections, and rows of levels tables under each other.",
        ));
    }
    Ok(())
}

/// Checks that a `levels` row takes a child of that objecttype.
pub fn check_child(facts: &dyn Facts, parent: &Ref, child: &Row) -> Result<()> {
    let set_on = |holder: &Ref| facts.settings(holder)?.allowed_children.clone();
    let by_objecttype = || match Target::find(facts, parent)? {
        Target::Row(row) => set_on(&target::objecttype_of(facts, &row)?),
        _ => None,
    };
    let Some(allowed) = set_on(parent).or_else(by_objecttype) else { return Ok(()) };
    if target::objecttype_of(facts, child)
        .is_some_and(|objecttype| allowed.contains(&objecttype.key))
    {
        return Ok(());
    }
    Err(Error::new(
        Code::Violation,
        format!("{} is not an allowed child of {parent}", child.reference()),
    )
    .detail(format!("The setting allowed_children is {}.", json::write(&allowed))))
}
