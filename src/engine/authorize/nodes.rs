//! Who may change ACLs and settings, and who may create, move and drop what is not a row.

use std::rc::Rc;

use serde_json::Value;

use super::{Actor, denied, denied_because};
use crate::engine::models::realms::guarded_tags;
use crate::engine::{Target, answers, integrity};
use crate::model::right::{RIGHTS_MANAGEMENT, ROOT};
use crate::model::sql_text::literal;
use crate::model::{Child, Entry, ForeignKey, Grant, Kind, Params, Ref, Result, Row, Spec};

impl Actor<'_> {
    fn is_top_level_pool(self, target: &Ref) -> bool {
        let parent = || self.facts.node(target)?.parent.clone();
        target.kind == Kind::Pool && parent().is_some_and(|parent| parent.is_root())
    }

    /// Needs `right` on the target, if it is of a kind whose ACL can give rights over itself.
    /// Roots, tags, objecttypes and the system take rights management. On a top-level pool, either
    /// of the two will do.
    pub(super) fn needs_right_or_management(self, right: &str, target: &Target) -> Result<()> {
        let node = target.reference();
        match node.kind {
            _ if node.is_root() => self.needs_management(),
            Kind::Pool if self.is_top_level_pool(&node) => {
                self.needs_management().or_else(|_| self.needs(right, target))
            }
            Kind::Pool | Kind::Collection | Kind::User | Kind::Group | Kind::Row(_) => {
                self.needs(right, target)
            }
            _ => self.needs_management(),
        }
    }

    /// Seeing and changing the ACL or the private flag of a target.
    pub fn may_administer(self, target: &Target) -> Result<()> {
        if let Some(row) = target.row().filter(|row| row.table.child.is_some()) {
            return self.may_administer_child(row, target);
        }
        match target.reference().kind {
            Kind::Row(_) => self.needs("acl", target),
            Kind::User | Kind::Group => self
                .needs_management()
                .map_err(|error| self.hint_at_group_acl(error, &target.reference())),
            _ => self.needs_right_or_management("bag_acl", target),
        }
    }

    /// Who has access to a row of a child table tells who has to each row that it points to. So the actor
    /// must administer all of those, and must not learn of a row that they cannot read.
    fn may_administer_child(self, row: &Row, target: &Target) -> Result<()> {
        let administers = |foreign_key: &ForeignKey| {
            row.points_to(foreign_key).is_none_or(|values| {
                let other = self.facts.referenced_row(foreign_key, &values);
                other.is_some_and(|it| self.may_administer(&Target::Row(it)).is_ok())
            })
        };
        let mut foreign_keys = row.table.child.iter().flat_map(Child::foreign_keys);
        if self.is_administrator() || self.holds("read", target) && foreign_keys.all(administers) {
            return Ok(());
        }
        Err(denied(self.user, "acl", &row.reference()).hint(
            "A row of a child table has no ACL: grant on its parent row. Seeing who has rights on it takes \"acl\" on each row that it points to.",
        ))
    }

    /// Whether the actor may change the target's ACL whatever becomes of that ACL and of the target.
    pub fn manages_from_outside(self, target: &Ref) -> bool {
        match target.kind {
            Kind::System => self.superuser,
            Kind::Row(_) => self.is_administrator(),
            _ => self.superuser || self.holds(RIGHTS_MANAGEMENT, &Target::Node(Ref::SYSTEM)),
        }
    }

    /// Changing the label or the settings of a target.
    pub fn may_configure(self, target: &Target) -> Result<()> {
        match target.reference().kind {
            Kind::Row(_) => self.needs("acl", target),
            Kind::User => self.needs("write", target),
            _ => self.needs_right_or_management("bag_write", target),
        }
    }

    /// Whether the actor can change anything about the target: its ACL, its settings or its members.
    pub fn manages(self, target: &Target) -> bool {
        let has_members = matches!(target.reference().kind, Kind::Group | Kind::Collection);
        self.may_administer(target).is_ok()
            || self.may_configure(target).is_ok()
            || has_members && (self.holds("link", target) || self.holds("unlink", target))
    }

    pub fn may_drop(self, target: &Ref) -> Result<()> {
        let right = if target.kind == Kind::User { "delete" } else { "bag_delete" };
        self.needs_right_or_management(right, &Target::Node(target.clone()))
    }

    /// Deleting a row of a checked mirror that is about `target`, whatever else the matching call
    /// would need: the user that the row has `named` may. So may one who could delete the target, or that
    /// user or group, since an ORM deletes such rows ahead of what they point to.
    pub fn may_delete_followed_row(self, target: &Target, named: Option<&Ref>) -> Result<()> {
        let may_drop = |named: &Ref| {
            matches!(named.kind, Kind::User | Kind::Group) && self.may_drop(named).is_ok()
        };
        if named.is_some_and(|named| Some(named) == self.user.user() || may_drop(named)) {
            return Ok(());
        }
        match target {
            Target::Row(_) => self.needs("delete", target),
            _ => self.may_drop(&target.reference()),
        }
    }

    /// Storing a new or changed entry, beside [`Self::may_administer`]. Only those who hold
    /// `system.root` can give it.
    pub fn may_give(self, entry: &Entry) -> Result<()> {
        if entry.rights.contains_key(ROOT) {
            self.needs_system(ROOT)?;
        }
        guarded_tags::may_give(self, entry)?;
        self.may_give_needed_rights(entry)
    }

    /// Who owns a new node unless an owner is chosen.
    pub fn default_owner(self, target: &Ref, parent: Option<&Ref>) -> Option<Ref> {
        let creator = if self.superuser { None } else { self.user.user().cloned() };
        match target.kind {
            Kind::Collection => parent.and_then(|parent| self.facts.owner(parent)).or(creator),
            Kind::User | Kind::Group => creator,
            _ => None,
        }
    }

    /// Even its owner cannot hand a collection over. The new owner's rights would then back what it
    /// shares, and the new owner has not agreed to that.
    pub fn may_set_owner(self, target: &Ref, owner: Option<&Ref>) -> Result<()> {
        self.needs_management().map_err(|error| match owner {
            Some(owner) if target.kind == Kind::Collection => {
                let [target, owner] = [target, owner].map(literal);
                error.hint(format!(
                    "To let another user manage the collection, its owner can run SELECT rights.grant('bag_acl, bag_create, bag_delete, link, unlink', {target}, {owner}); Handing it over is for a holder of \"system.rightsmanagement\", since the new owner's rights would back all that it shares."
                ))
            }
            _ => error.hint("A holder of \"system.rightsmanagement\" can choose the owner."),
        })
    }

    /// Calling `rights.create`, which may find that the node `exists` already.
    pub fn may_create_node(
        self,
        target: &Ref,
        parent: Option<&Ref>,
        owner: Option<&Ref>,
        exists: bool,
    ) -> Result<()> {
        match (&target.kind, parent) {
            (Kind::User | Kind::Group, _) => self.may_create_principal(&target.kind)?,
            (Kind::Pool | Kind::Collection, Some(parent)) => self.may_put_under(parent, owner)?,
            _ => self.needs_management()?,
        }
        if self.superuser {
            return Ok(());
        }
        if target.kind == Kind::Collection && owner.is_none() && !exists {
            let why = "Only a superuser makes one without an owner, as that needs no backing.";
            return Err(denied_because(target, why.into()).hint(
                "Name a user with rights.act_as, who then owns it, or pass owner => 'user:…'.",
            ));
        }
        let chooses_owner = owner != self.default_owner(target, parent).as_ref();
        // Whoever creates a pool, say, that rows already name would decide the rights on those rows.
        let takes_over_rows = || !exists && integrity::named_by_rows(self.facts, target).is_some();
        if chooses_owner {
            self.needs_management().map_err(|error| {
                error.hint("Leave out the owner, or ask someone with that right to choose one.")
            })?;
        } else if takes_over_rows() {
            self.may_take_over_rows()?;
        }
        Ok(())
    }

    /// A mirror's creating the pool of a row. In the tables that are named `own_pools`, each row is its
    /// own pool, so the row that names this one is the new row itself.
    pub fn may_create_pool_of_row(
        self,
        pool: &Ref,
        parent: &Ref,
        own_pools: &[Rc<str>],
    ) -> Result<()> {
        self.may_put_under(parent, None)?;
        if integrity::named_by_rows_outside(self.facts, pool, own_pools).is_some() {
            self.may_take_over_rows()?;
        }
        Ok(())
    }

    fn may_take_over_rows(self) -> Result<()> {
        self.needs_management().map_err(|error| error.hint("Rows already name this key. Choose another, or ask someone with that right to make it, which takes them over."))
    }

    /// Creating a user or a group takes `system.user` or `system.group`, with the parameter `create`.
    fn may_create_principal(self, kind: &Kind) -> Result<()> {
        let right = format!("system.{}", kind.name());
        let params = Params::from([("create".to_owned(), Value::Bool(true))]);
        let question = Spec::from([(right.clone(), Grant { params, ..Grant::default() })]);
        if self.superuser
            || answers::allows(self.facts, self.user, &question, &Target::Node(Ref::SYSTEM))?
        {
            return Ok(());
        }
        let why = format!("{} lacks the right \"{right}\" with \"create\".", self.user.subject());
        let hint = format!(
            "Someone with \"{RIGHTS_MANAGEMENT}\" can give it with rights.grant('{right}', 'system', {}, params => '{{\"create\": true}}').",
            literal(self.user.user().map_or("user:…".into(), Ref::to_string))
        );
        Err(denied_because(&Ref::SYSTEM, why).hint(hint))
    }

    /// Creating or moving a pool or collection under `parent`.
    fn may_put_under(self, parent: &Ref, owner: Option<&Ref>) -> Result<()> {
        if !parent.is_root() {
            return self.needs("bag_create", &Target::Node(parent.clone()));
        }
        if parent.kind == Kind::Collection && owner.is_some() && owner == self.user.user() {
            return self
                .needs_management()
                .or_else(|_| self.needs_system("system.own_collections"));
        }
        self.needs_management()
    }

    pub fn may_move(self, target: &Ref, parent: &Ref) -> Result<()> {
        if self.is_top_level_pool(target) {
            self.needs_management()?;
        }
        self.may_administer(&Target::Node(target.clone()))?;
        self.may_put_under(parent, self.facts.owner(target).as_ref())
    }
}
