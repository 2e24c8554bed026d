//! Changes that users ask for.
//!
//! Each locks what it relies on, looks at the latest state, checks the asking user's rights and
//! the rules, and only then writes. An error undoes it with the statement.

mod acl;
pub mod backing;
pub mod cleanup;
mod definitions;
mod functions;
mod links;
mod nodes;
mod removal;
mod rename;
pub mod visibility;

use crate::engine::authorize::{self, Actor};
use crate::engine::{Target, integrity};
use crate::model::{Code, Error, Kind, Ref, Result};
use crate::pg::locks::Lock;
use crate::pg::{report, roles};
use crate::store::identity::Identity;
use crate::store::{Reader, Writer};

pub struct Change {
    pub writer: Writer,
    /// Who the change is made as, where an import has judged the asking user already.
    pub acting_as: Option<Identity>,
    /// Whether it brings back an exported state, whose shares may lack backing, and whose lists of
    /// objecttypes and pools may name what is not there.
    pub restoring: bool,
}

/// The state before a change, and who asks for it.
pub struct ChangeContext {
    pub reader: Reader,
    pub identity: Identity,
    /// The same in the transaction's snapshot, if it keeps one and the asker is no superuser.
    kept: Option<Box<ChangeContext>>,
}

/// Refuses where the code that runs is not that of the role that runs it.
pub fn refuse_in_restricted_operation() -> Result<()> {
    if roles::is_restricted() {
        return Err(Error::new(
            Code::Denied,
            "rights cannot be changed within a security-restricted operation",
        ));
    }
    Ok(())
}

impl Change {
    pub fn begin() -> Result<Self> {
        refuse_in_restricted_operation()?;
        Ok(Self::with_writer(Writer::new()?))
    }

    pub fn with_writer(writer: Writer) -> Self {
        Self { writer, acting_as: None, restoring: false }
    }

    /// Those of the tags, objecttypes and pools that rights and a filter name which must exist.
    fn insisted_on(&self, mut named: Vec<Ref>) -> Vec<Ref> {
        named.retain(|it| !self.restoring || it.kind == Kind::Tag);
        named
    }

    /// Reads a reference that a user wrote.
    pub fn reference(&self, text: &str) -> Result<Ref> {
        self.writer.registry.reference(text)
    }

    /// Keeps these from going until the transaction ends.
    fn keep_from_drop<'a>(&self, targets: impl IntoIterator<Item = &'a Ref>) {
        targets.into_iter().for_each(|target| self.writer.lock(target, Lock::Exists));
    }

    /// The latest state, and who is asking in it.
    pub fn read_latest(&mut self) -> Result<ChangeContext> {
        let reader = self.writer.read_latest()?;
        let identity =
            self.acting_as.clone().map_or_else(|| Identity::resolve_for_change(&reader), Ok)?;
        self.writer.username = identity.user().map(|user| user.key.to_string());
        let kept = if identity.superuser { None } else { Reader::of_transaction()? };
        let kept = kept.map(|reader| {
            let identity =
                Identity::resolve_for_change(&reader).map_err(|_| report::lost_race())?;
            Ok(Box::new(ChangeContext { reader, identity, kept: None }))
        });
        Ok(ChangeContext { reader, identity, kept: kept.transpose()? })
    }

    /// Makes sure that these exist, and go on existing.
    fn lock_and_require(&self, state: &ChangeContext, named: &[Ref]) -> Result<()> {
        self.keep_from_drop(named);
        let reader = self.writer.read_latest()?;
        named.iter().try_for_each(|it| {
            find(Actor { facts: &reader, ..state.actor() }, it, "read").map(drop)
        })
    }
}

impl ChangeContext {
    pub fn actor(&self) -> Actor<'_> {
        self.identity.actor(&self.reader)
    }

    /// Makes a check of the asker's rights.
    ///
    /// A transaction that keeps a snapshot sees its own changes on top of that. So the check must
    /// pass there too, or the asker could come by what neither state would have let them have.
    pub fn authorize(&self, check: impl Fn(&Self) -> Result<()>) -> Result<()> {
        self.authorize_step(self, |state, _| check(state))
    }

    /// As [`Self::authorize`], for a check that compares this state with the one `after` a write.
    fn authorize_step(
        &self,
        after: &Self,
        check: impl Fn(&Self, &Self) -> Result<()>,
    ) -> Result<()> {
        check(self, after)?;
        let kept = self.kept.as_deref().zip(after.kept.as_deref());
        kept.map_or(Ok(()), |(before, after)| check(before, after).map_err(|_| report::lost_race()))
    }

    pub fn find(&self, target: &Ref, right: &str) -> Result<Target> {
        find(self.actor(), target, right)
    }
}

/// The target of that reference. A row that is not there is refused for want of `right`, just as
/// one is that the actor knows nothing of, so that the two cannot be told apart.
pub fn find(actor: Actor<'_>, target: &Ref, right: &str) -> Result<Target> {
    let hides = |found: Option<&Target>| {
        target.kind.is_row()
            && !found.is_some_and(|it| actor.holds(right, it) || actor.holds("read", it))
            && !actor.is_administrator()
    };
    match Target::find(actor.facts, target) {
        found if hides(found.as_ref()) => Err(authorize::denied(actor.user, right, target)),
        Some(found) => Ok(found),
        None => Err(integrity::unknown(actor.facts, target, actor.needs_management().is_ok())),
    }
}
