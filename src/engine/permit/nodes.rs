//! Who may change ACLs, links, and everything that is not a row.

use serde_json::Value;

use super::Actor;
use crate::engine::answers::{self, Standing};
use crate::engine::levels::{EXPANDER, OWNER};
use crate::engine::{Facts, Principals, Target, integrity, principals};
use crate::model::right::ROOT;
use crate::model::{Entry, Grant, Kind, Params, Ref, Result, Row, Spec};

impl Actor<'_> {
    fn is_top_level_pool(self, target: &Ref) -> bool {
        target.kind == Kind::Pool
            && self
                .facts
                .node(target)
                .is_some_and(|it| it.parent.as_ref().is_some_and(Ref::is_root))
    }

    /// `right` on a pool, collection, user, group or row. All else is rights management's.
    fn needs_over(self, right: &str, target: &Target) -> Result<()> {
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

    /// Changing, and so seeing, the ACL or private flag of a target.
    pub fn may_administer(self, target: &Target) -> Result<()> {
        match target.reference().kind {
            Kind::Row(_) => self.needs("acl", target),
            Kind::User | Kind::Group => self.needs_management(),
            _ => self.needs_over("bag_acl", target),
        }
    }

    pub fn may_configure(self, target: &Target) -> Result<()> {
        match target.reference().kind {
            Kind::Row(_) => self.needs("acl", target),
            Kind::User => self.needs("write", target),
            _ => self.needs_over("bag_write", target),
        }
    }

    /// Whether the actor can change the target in some way: its ACL, its settings or its members.
    pub fn manages(self, target: &Target) -> bool {
        let links = matches!(target.reference().kind, Kind::Group | Kind::Collection);
        self.may_administer(target).is_ok()
            || self.may_configure(target).is_ok()
            || links && ["link", "unlink"].into_iter().any(|right| self.holds(right, target))
    }

    pub fn may_drop(self, target: &Ref) -> Result<()> {
        self.needs_over(
            if target.kind == Kind::User { "delete" } else { "bag_delete" },
            &Target::Node(target.clone()),
        )
    }

    /// Storing an entry that is new or changed, beyond administering its target.
    pub fn may_give(self, entry: &Entry) -> Result<()> {
        if entry.rights.contains_key(ROOT) { self.needs_system(ROOT) } else { Ok(()) }
    }

    /// Who owns a new node unless an owner is chosen.
    pub fn default_owner(self, target: &Ref, parent: Option<&Ref>) -> Option<Ref> {
        let creator = self.user.user().filter(|_| !self.superuser).cloned();
        match target.kind {
            Kind::Collection => parent.and_then(|parent| self.facts.owner(parent)).or(creator),
            Kind::User | Kind::Group => creator,
            _ => None,
        }
    }

    /// Making a node, or finding that it `exists`.
    pub fn may_make(
        self,
        target: &Ref,
        parent: Option<&Ref>,
        owner: Option<&Ref>,
        exists: bool,
    ) -> Result<()> {
        match (&target.kind, parent) {
            (Kind::User | Kind::Group, _) => self.may_make_principal(&target.kind)?,
            (Kind::Pool | Kind::Collection, Some(parent)) => self.may_put_under(parent, owner)?,
            _ => self.needs_management()?,
        }
        if target.kind == Kind::Collection && owner.is_none() && !exists && !self.superuser {
            let why = "Only a superuser makes one without an owner, as that needs no backing.";
            return Err(self.refusal(target, why.into()));
        }
        let chosen = owner != self.default_owner(target, parent).as_ref();
        if !self.superuser
            && (chosen || !exists && integrity::named_by_rows(self.facts, target).is_some())
        {
            self.needs_management()?;
        }
        Ok(())
    }

    fn may_make_principal(self, kind: &Kind) -> Result<()> {
        let right = format!("system.{}", kind.name());
        let params = Params::from([("create".to_owned(), Value::Bool(true))]);
        let question = Spec::from([(right.clone(), Grant { params, ..Grant::default() })]);
        if self.superuser
            || answers::allows(self.facts, self.user, &question, &Target::Node(Ref::SYSTEM))?
        {
            return Ok(());
        }
        let why = format!("{} lacks the right \"{right}\" with \"create\".", self.user.subject());
        Err(self.refusal(&Ref::SYSTEM, why))
    }

    fn may_put_under(self, parent: &Ref, owner: Option<&Ref>) -> Result<()> {
        match parent.kind {
            _ if !parent.is_root() => self.needs("bag_create", &Target::Node(parent.clone())),
            Kind::Collection if owner.is_some() && owner == self.user.user() => {
                self.needs_management().or_else(|_| self.needs_system("system.own_collections"))
            }
            _ => self.needs_management(),
        }
    }

    pub fn may_move(self, target: &Ref, parent: &Ref) -> Result<()> {
        if self.is_top_level_pool(target) {
            self.needs_management()?;
        }
        self.may_administer(&Target::Node(target.clone()))?;
        self.may_put_under(parent, self.facts.owner(target).as_ref())
    }

    /// Linking or unlinking, by `right`.
    fn may_relink(self, right: &str, container: &Target, member: &Target) -> Result<()> {
        match (container, member) {
            (Target::Row(_), _) => {
                self.needs(EXPANDER, container).and_then(|()| self.needs(OWNER, member))
            }
            (_, Target::Row(row)) => {
                self.needs(right, &Target::About(container.reference(), row.clone()))
            }
            _ => self.needs(right, container),
        }
    }

    pub fn may_unlink(self, container: &Target, member: &Target) -> Result<()> {
        self.may_relink("unlink", container, member)
    }

    pub fn may_link(self, container: &Target, member: &Target) -> Result<()> {
        if self.superuser {
            return Ok(());
        }
        let node = container.reference();
        if node.kind == Kind::Collection {
            self.needs("read", member)?;
        }
        self.may_relink("link", container, member)?;
        match (&node.kind, member) {
            (Kind::Collection, Target::Row(row)) => {
                let linked = Row { entering: Some(node.clone()), ..(**row).clone() }.into();
                self.gains_nothing(member, Standing(self.facts, self.user, &linked))
            }
            (Kind::Group, _) => {
                // An entry that is not valid now may be later.
                let above = Principals::new(self.facts, None, &[node]);
                let entries = self.facts.entries(&Ref::SYSTEM, Some(&above));
                let mut theirs = entries
                    .iter()
                    .filter(|it| it.who.kind == Kind::Group && above.contains(&it.who));
                theirs.try_for_each(|entry| self.may_give(entry))
            }
            _ => Ok(()),
        }
    }

    /// Once `member` has joined a group, in the state `after`, where the actor counts as `user`.
    pub fn may_have_linked(self, member: &Ref, after: &dyn Facts, user: &Principals) -> Result<()> {
        if self.is_administrator() {
            return Ok(());
        }
        let mut joined =
            principals::users_among(self.facts, [member.clone()]).into_iter().map(Target::Node);
        joined.try_for_each(|joined| self.gains_nothing(&joined, Standing(after, user, &joined)))
    }

    fn gains_nothing(self, target: &Target, after: Standing<'_>) -> Result<()> {
        match answers::gain(Standing(self.facts, self.user, target), after) {
            Some(right) => Err(self.refusal(
                &target.reference(),
                format!("{} would gain \"{right}\" by the link.", self.user.subject()),
            )),
            None => Ok(()),
        }
    }
}
