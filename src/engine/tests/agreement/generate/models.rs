//! The entries, links and settings of a world of each model.

use serde_json::Value;

use super::generator::{COLUMN_TAGS, Generator, NODES, TABLES, USERS};
use crate::engine::tests::prelude::*;

/// Rights that take different branches of the model's search or filter.
pub fn rights_to_ask(model: Model) -> &'static [&'static str] {
    match model {
        Model::Realms => &["read", "delete", "acl", "link", "bag_read", "annotate", "create"],
        Model::Levels => &["read", "editor", "owner", "view_public", "create"],
        Model::Gated | Model::Child => &["create", "read", "write", "delete", "acl"],
    }
}

impl Generator {
    pub fn world(&mut self, model: Model) -> World {
        if model == Model::Child {
            let of_parents = self.pick(&[Model::Realms, Model::Levels, Model::Gated]);
            let mut world = self.world(of_parents);
            self.add_child_tables(&mut world, &["read", "read", "write", "delete"]);
            self.add_requirements(&mut world, &["d", "e", "f"], &["create", "read", "write"]);
            return world;
        }
        let mut world = World::default();
        self.add_principals(&mut world);
        self.add_tables(&mut world, model);
        match model {
            Model::Realms => self.fill_realms(&mut world),
            Model::Levels => self.fill_levels(&mut world),
            Model::Gated => self.fill_gated(&mut world),
            Model::Child => unreachable!(),
        }
        self.add_requirements(&mut world, &TABLES, rights_to_ask(model));
        world
    }

    /// Half of the worlds get none. A filter may name tags that the table cannot give.
    fn add_requirements(&mut self, world: &mut World, tables: &[&str], rights: &[&str]) {
        if self.rng.bool() {
            return;
        }
        for _ in 0..self.rng.u32(1..5) {
            let right = if self.rng.bool() { "read" } else { self.pick(rights) };
            let mut needs = self.pick(rights);
            if self.one_in(4) {
                needs = "system.own_collections";
                let entry = world.grant(needs, "system", &self.principal());
                self.with_options(entry);
            }
            let tagfilter = if self.rng.bool() { self.tagfilter() } else { Value::Null };
            world.require(self.pick(tables), right, needs, tagfilter);
        }
    }

    fn fill_realms(&mut self, world: &mut World) {
        // No built-in right on rows can choose them by pool, or by two lists.
        let parameters = json!([
            {"name": "objecttype_ids", "type": "objecttype-select"},
            {"name": "also_objecttype_ids", "type": "objecttype-select"},
            {"name": "pool_ids", "type": "pool-select"},
        ]);
        let annotate = json!({"name": "annotate", "has_grantable": true, "parameters": parameters});
        let realms = [Realm::Pool, Realm::Collection, Realm::Tag, Realm::Object, Realm::Objecttype];
        world.define_right(annotate, &realms, &["read"]);

        self.add_tree(world, "pool");
        self.add_tree(world, "collection");
        for key in NODES {
            world.create(&format!("tag:{key}"));
            if !self.one_in(3) {
                world.alter(&format!("collection:{key}")).owned_by(self.pick(&USERS));
            }
            if self.one_in(4) {
                world.configure(&format!("collection:{key}"), json!({"needs_owner": true}));
            }
            if self.one_in(3) {
                let right = self.pick(&["read", "write", "annotate"]);
                world.configure(&format!("collection:{key}"), json!({"contributed": [right]}));
            }
        }
        for table in TABLES {
            for tag in COLUMN_TAGS {
                world.create(&format!("tag:{table}.{tag}"));
            }
        }
        for _ in 0..10 {
            world.link(&self.one_of("collection", &NODES), &self.row());
        }
        for _ in 0..self.rng.u32(8..24) {
            self.add_realms_entry(world);
        }
        if self.one_in(6) {
            self.add_more_conditions_than_bits(world);
        }
    }

    fn add_tree(&mut self, world: &mut World, kind: &str) {
        for (position, key) in NODES.into_iter().enumerate() {
            let mut node = world.create(&format!("{kind}:{key}"));
            if position > 0 && !self.one_in(4) {
                node = node.under(&self.one_of(kind, &NODES[..position]));
            }
            if self.one_in(4) {
                node.private();
            }
        }
        // A root has a node only while something is stored on it.
        if self.rng.bool() {
            world.alter(&format!("{kind}:/"));
        }
    }

    fn add_realms_entry(&mut self, world: &mut World) {
        let (target, special_rights): (String, &[&str]) = match self.rng.u32(..13) {
            0 => (self.pick(&["pool:/", "collection:/"]).into(), &["link", "bag_write"]),
            1..4 => (self.one_of("pool", &NODES), &["acl", "link", "bag_write", "create"]),
            4..6 => (self.one_of("collection", &NODES), &["link", "bag_write"]),
            6 | 12 => (format!("tag:{}", self.tag()), &["acl"]),
            7 => (format!("objecttype:{}", self.objecttype()), &["acl"]),
            _ => (self.row(), &[]),
        };
        let usual_rights = ["read", "write", "delete", "annotate"];
        let right = self.pick(&[&usual_rights, special_rights].concat());

        let mut params = json!({});
        let takes_objecttypes =
            right == "annotate" || target.starts_with("pool:") && right != "bag_write";
        if takes_objecttypes && self.one_in(3) {
            params["objecttype_ids"] = self.objecttypes();
        }
        if right == "annotate" && self.one_in(4) {
            params["also_objecttype_ids"] = self.objecttypes();
        }
        if right == "annotate" && self.one_in(4) {
            params["pool_ids"] = json!([self.pick(&NODES)]);
        }

        let mut entry = world.grant_with(right, &target, &self.principal(), params);
        if usual_rights.contains(&right) && self.rng.bool() {
            entry = entry.grantable();
        }
        if self.one_in(4) {
            entry = entry.tagfilter(self.tagfilter());
        }
        self.with_options(entry);
    }

    fn objecttypes(&mut self) -> Value {
        (0..self.rng.u32(..5)).map(|_| self.objecttype()).collect()
    }

    fn tagfilter(&mut self) -> Value {
        let mut filter = json!({});
        for _ in 0..self.rng.u32(1..3) {
            let tags: Value = (0..self.rng.u32(1..3)).map(|_| self.tag()).collect();
            filter[self.pick(&["all", "any", "not"])] = tags;
        }
        filter
    }

    /// Gives one user 20 different tag filters. Few rows pass each, so the last ones still matter.
    fn add_more_conditions_than_bits(&mut self, world: &mut World) {
        for nth in 0..20 {
            let target = if self.rng.bool() { self.one_of("pool", &NODES) } else { self.row() };
            let filter = json!({"all": [self.pick(&NODES)], "not": [format!("n{}", nth + 5)]});
            world.grant("read", &target, "user:ben").tagfilter(filter);
        }
    }

    fn fill_levels(&mut self, world: &mut World) {
        let (forced, on_referred) = (self.one_in(3), self.rng.bool());
        world.configure(
            "system",
            json!({"forced_propagation": forced, "viewer_on_referred": on_referred}),
        );
        for _ in 0..self.rng.u32(..8) {
            world.link(&self.row(), &self.row());
        }
        for _ in 0..self.rng.u32(3..12) {
            let (level, row) = (self.pick(&["viewer", "editor", "owner", "owner"]), self.row());
            let entry = world.grant(level, &row, &self.principal());
            let entry = self.with_options(entry);
            if self.one_in(8) {
                // This is what an entry has once its grantor is dropped.
                entry.by("anonymous");
            } else if !self.one_in(4) {
                let grantor = self.one_of("user", &USERS);
                entry.by(&grantor);
                self.perhaps_make_owner(world, &row, &grantor);
            }
        }
        for _ in 0..2 {
            let objecttype = format!("objecttype:{}", self.objecttype());
            let entry = world.grant("create", &objecttype, &self.principal());
            self.with_options(entry);
        }
    }

    /// A grantor usually owns the row, by an entry from a superuser or from another user.
    fn perhaps_make_owner(&mut self, world: &mut World, row: &str, grantor: &str) {
        if self.rng.bool() {
            let entry = self.with_options(world.grant("owner", row, grantor));
            if self.one_in(3) {
                entry.by(&self.one_of("user", &USERS));
            }
        }
    }

    fn fill_gated(&mut self, world: &mut World) {
        for _ in 0..self.rng.u32(2..6) {
            let name = self.pick(&["*", "*", "add", "view", "edit", "delete"]);
            let right = format!("base.framework.object.{name}");
            let entry = world.grant(&right, "system", &self.principal());
            self.with_options(entry);
        }
        for table in TABLES {
            for objecttype in ["", "0", "1"].map(|nth| format!("objecttype:{table}{nth}")) {
                world.configure(&objecttype, json!({"activated": self.rng.bool()}));
                for _ in 0..self.rng.u32(..3) {
                    let rights = self.pick(&["read", "create, read", "update, delete"]);
                    world.grant(rights, &objecttype, &self.group());
                }
            }
        }
    }
}
