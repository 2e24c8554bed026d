//! Who may insert and update rows.

use std::rc::Rc;

use super::{Actor, denied};
use crate::engine::answers::{self, Standing};
use crate::engine::levels::{EXPANDER, OWNER, VIEWER};
use crate::engine::{Facts, Principals, Target, reach, target};
use crate::model::settings::CreateObject;
use crate::model::{Kind, Model, Ref, Result, Row};

/// What is known about a row that may be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admitted {
    /// The stored rights say whether its writer can read it.
    Plain,
    /// Its writer will be able to read it, by entries or links that follow the write.
    Readable,
}

/// What a row made in a collection must be. The objecttype with its mask, and the pool, are each
/// inherited when they are not set.
pub fn create_object(facts: &dyn Facts, collection: &Ref) -> CreateObject {
    let mut found = CreateObject::default();
    for set in reach::lineage(facts, collection)
        .iter()
        .filter_map(|it| facts.settings(it)?.create_object.clone())
    {
        if found.objecttype.is_none() {
            (found.objecttype, found.mask_id) = (set.objecttype, set.mask_id);
        }
        found.pool_id = found.pool_id.or(set.pool_id);
    }
    found
}

impl Actor<'_> {
    pub fn may_insert(self, row: Rc<Row>) -> Result<Admitted> {
        match &row.entering {
            Some(collection) => self.may_create_in(collection, &row)?,
            None => {
                self.may_create(&row)?;
                self.may_own(&row)?;
            }
        }
        self.may_place(&row)?;
        self.may_refer(&row, None)?;
        let owns =
            row.table.model == Model::Levels && row.table.object_acl && self.user.user().is_some();
        let readable = owns || row.entering.is_some() && self.holds("read", &Target::Row(row));
        Ok(if readable { Admitted::Readable } else { Admitted::Plain })
    }

    fn may_create(self, row: &Rc<Row>) -> Result<()> {
        if row.table.model == Model::Levels && row.parent.is_some()
            || self.holds("create", &Target::Row(row.clone()))
        {
            return Ok(());
        }
        let place = row.pool.clone().map(|pool| Kind::Pool.of(pool));
        let place = place.or_else(|| row.objecttype.clone().map(|it| Kind::Objecttype.of(it)));
        Err(denied(self.user, "create", &place.unwrap_or_else(|| row.table.objecttype())))
    }

    /// The pool is not the root, and the parent takes the row.
    fn may_place(self, row: &Row) -> Result<()> {
        if row.pool.clone().is_some_and(|pool| Kind::Pool.of(pool).is_root()) {
            return Err(self.refusal(&Kind::Pool.root(), "No row can be in the root pool.".into()));
        }
        let right = if row.table.model == Model::Levels { EXPANDER } else { "write" };
        row.parent().map_or(Ok(()), |parent| self.needs_on(right, &parent))
    }

    fn may_own(self, row: &Row) -> Result<()> {
        let owners = [(Kind::User, &row.owner), (Kind::Group, &row.owner_group)];
        let mut owners = owners.into_iter().filter_map(|(kind, key)| Some(kind.of(key.clone()?)));
        match owners.find(|owner| !self.user.contains(owner)) {
            Some(owner) if !self.is_administrator() => Err(self
                .refusal(&row.reference(), format!("A new row belongs to its creator or a group of theirs, not to {owner}."))
                .hint("Leave the owner NULL, and change it afterwards with the right \"change_owner\".")),
            _ => Ok(()),
        }
    }

    /// Whoever makes a row that others already name as their parent would gain those rows.
    pub fn may_adopt(self) -> Result<()> {
        self.needs_management()
            .map_err(|error| error.hint("Other rows already name this key as their parent."))
    }

    fn may_refer(self, new: &Row, old: Option<&Row>) -> Result<()> {
        let before = old.into_iter().flat_map(Row::referred).chain(std::iter::repeat(None));
        let set =
            new.referred().zip(before).filter(|(new, old)| new != old).filter_map(|(new, _)| new);
        set.filter(|referred| *referred != new.reference())
            .try_for_each(|referred| self.needs_on(VIEWER, &referred))
    }

    pub fn may_create_in(self, collection: &Ref, row: &Rc<Row>) -> Result<()> {
        self.needs("create_in_collection", &Target::About(collection.clone(), row.clone()))?;
        let CreateObject { objecttype, pool_id, .. } = create_object(self.facts, collection);
        let misfit = |what: String| {
            Err(self
                .refusal(collection, what)
                .hint("The collection's setting create_object says what can be made in it."))
        };
        let its_type = target::objecttype_of(self.facts, row).map(|it| it.key);
        let owner = self.facts.owner(collection);
        match (objecttype, pool_id) {
            (None, _) => misfit("No objecttype is set for it.".into()),
            (Some(objecttype), _) if its_type.as_ref() != Some(&objecttype) => {
                misfit(format!("It takes only rows of objecttype:{objecttype}."))
            }
            (_, Some(pool))
                if row.table.has(crate::model::Column::Pool)
                    && row.pool.as_ref() != Some(&pool) =>
            {
                misfit(format!("It takes only rows in pool:{pool}."))
            }
            _ if row.owner_group.is_some()
                || row.owner.is_some()
                    && row.owner.as_ref() != owner.as_ref().map(|it| &it.key) =>
            {
                misfit("A row made in it belongs to its owner alone.".into())
            }
            // With no owner to vouch for the row, its creator must.
            _ => {
                let owner = owner.map(|owner| Principals::of(self.facts, &owner));
                Actor { user: owner.as_ref().unwrap_or(self.user), superuser: false, ..self }
                    .may_create(row)
            }
        }
    }

    /// `write` on the old row is the policy's own condition; this is what a change needs beside it.
    pub fn may_update(self, old: Rc<Row>, new: Rc<Row>) -> Result<Admitted> {
        if old == new {
            return Ok(Admitted::Plain);
        }
        let (before, model) = (Target::Row(old.clone()), old.table.model);
        // Its entries and links follow a changed key only after the write.
        let after = Rc::new(Row { key: old.key.clone(), ..(*new).clone() });
        self.needs("write", &before)?;
        if old.pool != new.pool {
            self.may_change_pool(&old, &new)?;
        }
        if old.tags != new.tags {
            self.may_change_tags(&old, &after)?;
        }
        if (&old.owner, &old.owner_group) != (&new.owner, &new.owner_group) {
            self.needs("change_owner", &before)?;
        }
        if old.visibility() != new.visibility() {
            self.needs(OWNER, &before)?;
        }
        self.may_refer(&new, Some(&old))?;
        let moved = old.parent != new.parent;
        if moved && model == Model::Levels {
            self.needs(OWNER, &before)?;
            let left = old.parent().and_then(|parent| Target::find(self.facts, &parent));
            left.map_or(Ok(()), |parent| self.needs(EXPANDER, &parent))?;
            self.may_place(&new)?;
        }
        if moved && model != Model::Levels || old.key != new.key || old.objecttype != new.objecttype
        {
            self.needs("acl", &before)?;
            self.may_create(&new)?;
            self.may_place(&new)?;
        }
        if model == Model::Realms && !self.holds("read", &Target::Row(after)) {
            return Err(self.refusal(
                &old.reference(),
                format!("{} could not read the row afterwards.", self.user.subject()),
            ));
        }
        Ok(if old.key == new.key || model == Model::Gated {
            Admitted::Plain
        } else {
            Admitted::Readable
        })
    }

    fn may_change_pool(self, old: &Row, new: &Row) -> Result<()> {
        let pool = |row: &Row| row.pool.clone().map(|pool| Kind::Pool.of(pool));
        let Some(to) = pool(new).filter(|pool| !pool.is_root()) else {
            return Err(self.refusal(
                &old.reference(),
                "A row cannot move to no pool, or to the root pool.".into(),
            ));
        };
        if !self.holds("unlink", &old.clone().into()) {
            return Err(denied(self.user, "unlink", &pool(old).unwrap_or_else(|| old.reference())));
        }
        if !self.holds("link", &Row { pool: new.pool.clone(), ..old.clone() }.into()) {
            return Err(denied(self.user, "link", &to));
        }
        Ok(())
    }

    /// The tags are judged both with the row's other old values and with its other new ones.
    fn may_change_tags(self, old: &Row, new: &Row) -> Result<()> {
        let gain = |rest: &Row| {
            let [before, after] =
                [old, new].map(|it| Target::from(Row { tags: it.tags.clone(), ..rest.clone() }));
            answers::gain(
                Standing(self.facts, self.user, &before),
                Standing(self.facts, self.user, &after),
            )
        };
        if self.holds("acl", &old.clone().into()) {
            return Ok(());
        }
        match gain(old).or_else(|| gain(new)) {
            Some(right) => Err(denied(self.user, "acl", &old.reference()).hint(format!(
                "The new tags would give the writer \"{right}\", and that takes \"acl\"."
            ))),
            None => Ok(()),
        }
    }
}
