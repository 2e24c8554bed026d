//! Warning of a change that leaves a target with nobody to manage it, or locks its maker out.
//!
//! The rules are in [`crate::engine::managers`]. These functions run after the write.

use std::cell::RefCell;

use super::{Change, ChangeContext};
use crate::engine::Target;
use crate::engine::authorize::Actor;
use crate::engine::managers::{self, Loss, Managers};
use crate::model::sql_text::literal;
use crate::model::{Entry, Kind, Ref, Result, Time};
use crate::pg::report::warning;
use crate::pg::time;
use crate::store::Reader;
use crate::store::identity::Identity;

/// A statement stops looking after this many warnings, so a bulk change gives no flood of them.
const MAX_WARNINGS: usize = 10;

thread_local! {
    /// When the last statement that gave a warning began, and the targets that it has warned of.
    static WARNED: RefCell<(Time, Vec<Ref>)> = const { RefCell::new((Time(0), Vec::new())) };
}

fn with_warned<T>(action: impl FnOnce(&mut Vec<Ref>) -> T) -> T {
    let now = time::statement_time();
    WARNED.with_borrow_mut(|(began, targets)| {
        if *began != now {
            (*began, *targets) = (now, Vec::new());
        }
        action(targets)
    })
}

/// Whether the running statement has given all the warnings that it will.
pub fn has_warned_enough() -> bool {
    with_warned(|targets| targets.len() >= MAX_WARNINGS)
}

/// Whether the maker of a change is warned of being locked out of what others still manage.
#[derive(Clone, Copy, PartialEq)]
pub enum LockOut {
    /// Giving up their own rights is what the change is for.
    Intended,
    Warned,
}

/// Warns of each of `targets`, and of the private ones below it, that has lost its managers since
/// the state `before`.
pub fn warn_of_losses(
    before: &Reader,
    identity: &Identity,
    targets: impl IntoIterator<Item = Ref>,
    lock_out: LockOut,
) -> Result<()> {
    let mut targets = targets.into_iter().peekable();
    if targets.peek().is_none() {
        return Ok(());
    }
    let after = &Reader::latest()?;
    let identity = identity.of_client();
    let (was, is) = (identity.in_state(before), identity.in_state(after));
    let (was, is) = (was.actor(before), is.actor(after));
    let look_at = |target: &Ref| {
        let is_told = |loss: &Loss| *loss != Loss::LockedOut || lock_out == LockOut::Warned;
        let loss = managers::loss(was, is, target).filter(is_told);
        let has_lost = || match Target::find(after, target) {
            _ if *target == Ref::SYSTEM => was.is_administrator() && !is.is_administrator(),
            found => found.is_some_and(|it| is.may_administer(&it).is_err()),
        };
        if let Some(loss) = loss {
            warn(is, target, loss, has_lost());
        }
    };
    for target in targets.take_while(|_| !has_warned_enough()) {
        look_at(&target);
        for below in managers::private_below(before, after, &target) {
            if !has_warned_enough() {
                look_at(&below);
            }
        }
    }
    Ok(())
}

/// `has_lost` says whether the maker is among those who can no longer manage the target.
fn warn(maker: Actor<'_>, target: &Ref, loss: Loss, has_lost: bool) {
    let is_due = with_warned(|targets| {
        let is_due = targets.len() < MAX_WARNINGS && !targets.contains(target);
        targets.extend(is_due.then(|| target.clone()));
        is_due
    });
    let Some(right) = managers::right_to_manage(maker.facts, target).filter(|_| is_due) else {
        return;
    };
    let message = match (loss, *target == Ref::SYSTEM) {
        (Loss::LeftTo(Managers::EmptyGroups), true) => {
            format!("only groups without members hold \"{right}\" now")
        }
        (Loss::LeftTo(Managers::EmptyGroups), false) => {
            format!("only administrators, and groups without members, can manage {target} now")
        }
        (Loss::LeftTo(_), true) => {
            format!("nobody holds \"{right}\" now, so only superusers are administrators")
        }
        (Loss::LeftTo(_), false) => format!("nobody but an administrator can manage {target} now"),
        (Loss::LockedOut, _) => format!("you cannot manage {target} now"),
    };
    let mut hint = way_out(maker, target, right, loss, has_lost);
    if has_warned_enough() {
        hint += " There may be more like it: rights.doctor() lists them.";
    }
    warning(&message, &hint);
}

/// The first statement in it is one that the maker can run, if there is any.
fn way_out(maker: Actor<'_>, target: &Ref, right: &str, loss: Loss, has_lost: bool) -> String {
    let user = maker.user.user().filter(|user| has_lost && maker.facts.node(user).is_some());
    let grant = |on: &Ref, options: &str| {
        let who = user.map_or("'user:<name>'".to_owned(), literal);
        format!("SELECT rights.grant('{right}', {}, {who}{options});", literal(on))
    };
    let helper = match loss {
        _ if *target == Ref::SYSTEM => "A superuser can",
        _ if !has_lost => "To name a manager,",
        Loss::LockedOut => "One of its managers can",
        Loss::LeftTo(_) => "An administrator can",
    };
    let directly = format!("{helper} run: {}", grant(target, ""));
    match user.and_then(|_| managers::administered_above(maker, target)) {
        Some(above) => format!(
            "To get it back, run: {} That reaches all that is private below {above}. {directly}",
            grant(&above, ", sticky => true")
        ),
        None => format!("{directly} Inside a transaction, ROLLBACK undoes the change."),
    }
}

impl Change {
    /// An import passes through states that it does not end in, so it gives no warnings.
    fn warn_of_losses(
        &self,
        before: &ChangeContext,
        targets: impl IntoIterator<Item = Ref>,
        lock_out: LockOut,
    ) -> Result<()> {
        if self.restoring {
            return Ok(());
        }
        warn_of_losses(&before.reader, &before.identity, targets, lock_out)
    }

    /// After the entries in `lost` have been removed or changed.
    pub(super) fn warn_after_losing(
        &self,
        before: &ChangeContext,
        lost: &[Entry],
        lock_out: LockOut,
    ) -> Result<()> {
        self.warn_of_losses(before, managers::targets_of(&before.reader, lost), lock_out)
    }

    /// After a user or group has been dropped, or has lost a member.
    pub(super) fn warn_after_emptying(
        &self,
        before: &ChangeContext,
        principal: &Ref,
    ) -> Result<()> {
        if self.restoring {
            return Ok(());
        }
        let emptied = managers::emptied(&before.reader, &Reader::latest()?, principal);
        let lost: Vec<Entry> =
            emptied.iter().flat_map(|it| before.reader.all_entries_for(it)).collect();
        self.warn_after_losing(before, &lost, LockOut::Intended)
    }

    pub(super) fn warn_after_unlinking(
        &self,
        before: &ChangeContext,
        container: &Ref,
        member: &Ref,
    ) -> Result<()> {
        match container.kind {
            Kind::Group => self.warn_after_emptying(before, container),
            Kind::Row(_) => self.warn_of_losses(before, [member.clone()], LockOut::Intended),
            _ => Ok(()),
        }
    }

    /// After a move, or a change of the private flag. An administrator does those to set things up.
    pub(super) fn warn_after_placing(&self, before: &ChangeContext, target: &Ref) -> Result<()> {
        if before.actor().is_administrator() {
            return Ok(());
        }
        self.warn_of_losses(before, [target.clone()], LockOut::Warned)
    }

    /// After a private pool or collection has been created.
    pub(super) fn warn_after_creating(&self, before: &ChangeContext, target: &Ref) -> Result<()> {
        if !before.actor().is_administrator() {
            let after = Reader::latest()?;
            let maker = before.identity.actor(&after);
            if let Some(loss) = managers::loss_of_new(maker, target) {
                warn(maker, target, loss, true);
            }
        }
        Ok(())
    }
}
