//! The check context: a statement's reader, and the identity of the user who runs the statement.
//!
//! Making a context means taking a reader and finding out who the user is, which is too slow to do for
//! each row. So the connection keeps the last one, and hands it out again while nothing has changed.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::context_key::ContextKey;
use super::identity::Identity;
use super::{Reader, gateway, own_work, stamp};
use crate::engine::Target;
use crate::model::{Child, Code, Kind, Result, Row};

pub struct CheckContext {
    pub(super) key: ContextKey,
    pub reader: Reader,
    /// Who is asking. Its principals lack the stored groups, which [`Self::identity`] reads.
    pub without_memberships: Identity,
    identity: OnceCell<Identity>,
}

thread_local! {
    /// The last context that was handed out, with the [`stamp::change_count`] at that time.
    static LAST: RefCell<Option<(u64, Rc<CheckContext>)>> = const { RefCell::new(None) };
}

pub(super) fn forget() {
    LAST.take();
}

impl CheckContext {
    /// The context of the running statement. It is the same `Rc` for as long as nothing has changed.
    pub fn now() -> Result<Rc<Self>> {
        let reusable = LAST.take().filter(|(change_count, last)| {
            *change_count == stamp::change_count()
                && last.is_current()
                && !stamp::has_rows_in_flight()
                && !gateway::are_claims_used()
        });
        let context = match reusable {
            Some((_, context)) => context,
            None => {
                let reader = Reader::of_statement()?;
                Rc::new(Self::new(
                    ContextKey::now(),
                    Identity::without_memberships(&reader)?,
                    reader,
                ))
            }
        };
        LAST.set(Some((stamp::change_count(), context.clone())));
        Ok(context)
    }

    /// The same with all that the statement has written so far: see [`own_work`]. It must not be kept
    /// beyond the call of the SQL function.
    pub fn with_own_work(&self) -> Result<Self> {
        let reader = Reader::with_own_work()?;
        Ok(Self::new(self.key, self.without_memberships.clone(), reader))
    }

    fn new(key: ContextKey, without_memberships: Identity, reader: Reader) -> Self {
        Self { key, reader, without_memberships, identity: OnceCell::new() }
    }

    /// Who is asking, with all their groups. Like any use of the reader, it is only for as long as the
    /// context is current.
    pub fn identity(&self) -> &Identity {
        let identity =
            self.identity.get_or_init(|| self.without_memberships.in_state(&self.reader));
        self.reader.expect_searches_for(&identity.principals);
        identity
    }

    /// Whether [`Self::identity`] would have to read the user's groups from their table.
    pub(super) fn would_read_memberships(&self) -> bool {
        self.identity.get().is_none()
            && self
                .without_memberships
                .user()
                .is_some_and(|it| !self.reader.has_cached_containers(it))
    }

    /// The context for a question about a target. That is [`Self::with_own_work`] if the statement's
    /// snapshot lacks the target, and the statement may have made it.
    pub fn about(target: Option<&str>) -> Result<Rc<Self>> {
        let context = Self::now()?;
        let is_missing = |text: &str| {
            let reference = context.reader.registry.reference(text);
            reference.is_ok_and(|it| Target::find(&context.reader, &it).is_none())
        };
        let may_be_new = own_work::has_inserted() && target.is_some_and(is_missing);
        if may_be_new { context.with_own_work().map(Rc::new) } else { Ok(context) }
    }

    /// Whether the statement's snapshot has no row with this key. For a row without a key, or with other
    /// values than the snapshot shows: whether it lacks the row's pool, or a row that it points to.
    ///
    /// A row that the snapshot shows must be judged by it alone. Its parent may have been deleted since,
    /// and the statement may have inserted another with that key.
    pub fn lacks_row(&self, row: &Row) -> bool {
        let facts = self.reader.facts();
        if row.table.has_key() {
            match facts.row(&row.reference()) {
                None => return true,
                Some(stored) if *stored == *row => return false,
                Some(_) => {}
            }
        }
        let pool = row.pool.clone().map(|key| Kind::Pool.of(key));
        let mut foreign_keys = row.table.child.iter().flat_map(Child::foreign_keys);
        pool.into_iter().chain(row.parent()).any(|it| Target::find(facts, &it).is_none())
            || foreign_keys.any(|it| {
                row.points_to(it).is_some_and(|values| facts.referenced_row(it, &values).is_none())
            })
    }

    /// Judges a write. If that refuses it, the rows that the statement has inserted get their say.
    pub fn judge<T>(&self, check: impl Fn(&Self) -> Result<T>) -> Result<T> {
        match check(self) {
            Err(error) if error.code == Code::Denied && own_work::has_inserted() => {
                check(&self.with_own_work()?)
            }
            verdict => verdict,
        }
    }

    /// Whether a caller that has kept this context may go on using it. Cheap enough for every row.
    #[inline]
    pub fn is_current(&self) -> bool {
        self.key == ContextKey::now()
    }
}
