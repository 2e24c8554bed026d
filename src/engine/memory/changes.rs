//! Filling a world. The methods are named after the SQL functions that they stand for.

use std::rc::Rc;

use serde_json::{Value, json};

use super::builders::{ChildBuilder, EntryBuilder, NodeBuilder, TableBuilder};
use super::world::{World, reference};
use crate::engine::{Facts, integrity, models, target};
use crate::model::right::Definition;
use crate::model::{
    Child, Column, Entry, Key, Kind, Model, Node, Prefixes, Preset, Realm, Ref, Row, Settings,
    Spec, Table,
};

impl World {
    /// Adds a table that binds its key and `columns`.
    pub fn protect(&mut self, name: &str, model: Model, columns: &[Column]) -> TableBuilder<'_> {
        assert!(columns.iter().copied().all(models::features(model).uses_column));
        let table = Table {
            name: name.into(),
            model,
            columns: [&[Column::Key], columns].concat(),
            prefixes: Prefixes::default(),
            parent_table: None,
            refers: Vec::new(),
            object_acl: true,
            child: None,
            owner_rights: None,
            user_columns: Vec::new(),
            tag_columns: Vec::new(),
        };
        TableBuilder(Rc::make_mut(self.stored.tables.push_mut(Rc::new(table))))
    }

    /// Adds a child table with a key, whose foreign key points to these columns of `parent_table`.
    pub fn protect_child(
        &mut self,
        name: &str,
        parent_table: &str,
        referenced: &[Column],
    ) -> ChildBuilder<'_> {
        let mut builder =
            ChildBuilder(self.protect(name, Model::Child, &[]).without_object_acl().0);
        builder.0.child = Some(Child {
            parent: builder.foreign_key(parent_table, referenced),
            also_read: Vec::new(),
            to_read: None,
            to_insert: None,
            to_update: None,
            to_delete: None,
        });
        builder.taking(["read", "write", "write", "write"])
    }

    /// Makes a user, group, pool, collection, tag or objecttype. A pool or collection starts under
    /// its root.
    pub fn create(&mut self, target: &str) -> NodeBuilder<'_> {
        let target = reference(target);
        assert!(Kind::CREATABLE.contains(&target.kind) && !target.is_root());
        let node =
            Node { parent: target.kind.is_tree().then(|| target.kind.root()), ..Node::default() };
        self.stored.nodes.insert(target.clone(), Rc::new(node));
        NodeBuilder(self.node_mut(target))
    }

    /// Changes the parent, the owner or the private flag of something that exists, such as a row.
    pub fn alter(&mut self, target: &str) -> NodeBuilder<'_> {
        let target = self.target(target).reference();
        NodeBuilder(self.node_mut(target))
    }

    pub fn configure(&mut self, target: &str, changes: Value) {
        let target = self.target(target).reference();
        let names = Settings::names(&target.kind, target::model_of(self, &target));
        let node = self.node_mut(target);
        let settings = node.settings.take().unwrap_or_default();
        node.settings = Some(Rc::new(settings.merged(&changes, names).unwrap()));
    }

    /// Stores a row such as `photos:1`, with NULL in all other columns.
    pub fn insert(&mut self, row: &str) -> &mut Row {
        self.store(self.new_row(row))
    }

    /// Changes the columns of a stored row, other than its key.
    pub fn update(&mut self, row: &str) -> &mut Row {
        self.store(self.stored_row(row))
    }

    /// Stores a row, in place of any other with its key.
    pub fn store(&mut self, row: Row) -> &mut Row {
        let slot = self.stored.rows.entry(row.reference()).insert_entry(Rc::new(row));
        Rc::make_mut(slot.into_mut())
    }

    /// Users and groups are created if they do not exist yet.
    pub fn link(&mut self, container: &str, member: &str) {
        let (container, member) = (self.named(container), self.named(member));
        integrity::check_link(self, &container, &member).unwrap();
        self.stored.links.insert((container, member));
    }

    pub fn unlink(&mut self, container: &str, member: &str) {
        assert!(self.stored.links.remove(&(reference(container), reference(member))));
    }

    /// Adds an entry. Users and groups are created if they do not exist yet.
    pub fn grant<'a>(&'a mut self, rights: &'a str, target: &str, who: &str) -> EntryBuilder<'a> {
        self.grant_with(rights, target, who, json!({}))
    }

    /// As [`Self::grant`], with parameters.
    pub fn grant_with<'a>(
        &'a mut self,
        rights: &'a str,
        target: &str,
        who: &str,
        params: Value,
    ) -> EntryBuilder<'a> {
        let (target, who) = (self.named(target), self.named(who));
        who.check_principal().unwrap();
        let realm = target::realm_of(self, &target).expect("the target has no ACL");
        self.stored.last_entry_id += 1;
        let entry =
            Entry { id: self.stored.last_entry_id, ..Entry::new(target.clone(), who, Spec::new()) };
        let acl = self.stored.acls.entry(target).or_default();
        *acl = acl.iter().cloned().chain([entry]).collect();
        let entry = Rc::make_mut(acl).last_mut().unwrap();
        let params = serde_json::from_value(params).unwrap();
        EntryBuilder { entry, catalog: &self.stored.catalog, realm, names: rights, params }
            .assemble_rights()
    }

    /// Removes all entries for `who` from an ACL.
    pub fn revoke_all(&mut self, target: &str, who: &str) {
        let (acl, who) = (self.stored.acls.get_mut(&reference(target)).unwrap(), reference(who));
        assert!(acl.iter().any(|entry| entry.who == who));
        *acl = acl.iter().filter(|entry| entry.who != who).cloned().collect();
    }

    pub fn define_right(&mut self, description: Value, realms: &[Realm], implies: &[&str]) {
        let implies: Vec<String> = implies.iter().map(|name| name.to_string()).collect();
        let definition = Definition::read(&description, realms.to_vec(), &implies).unwrap();
        Rc::make_mut(&mut self.stored.catalog).define(definition).unwrap();
    }

    /// `tagfilter` is null for a requirement on all rows.
    pub fn require(&mut self, table: &str, right: &str, needs: &str, tagfilter: Value) {
        let fields =
            json!({"table": table, "right": right, "needs": needs, "tagfilter": tagfilter});
        let requirement = serde_json::from_value(fields).unwrap();
        Rc::make_mut(&mut self.stored.catalog).add_requirement(requirement);
    }

    pub fn define_preset(&mut self, name: &str, preset: Value) {
        let preset = Preset::read(&self.catalog(), &preset).unwrap();
        self.stored.presets.insert(Key::new(name), preset);
    }

    /// A reference to something that exists. A user or group is created when it is first named.
    fn named(&mut self, text: &str) -> Ref {
        let target = reference(text);
        if matches!(target.kind, Kind::User | Kind::Group) {
            self.node_mut(target);
        }
        self.target(text).reference()
    }

    /// A root, a row and the system get a node only here, when there is something to store.
    fn node_mut(&mut self, target: Ref) -> &mut Node {
        Rc::make_mut(self.stored.nodes.entry(target).or_default())
    }
}
