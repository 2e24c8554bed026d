//! The check context: a statement's reader, and the identity of the user who runs the statement.
//!
//! Making a context means taking a reader and finding the user's groups, which is too slow to do for
//! each row. So the connection keeps the last one, and hands it out again while nothing has changed.

use std::cell::RefCell;
use std::rc::Rc;

use super::context_key::ContextKey;
use super::identity::Identity;
use super::{Reader, gateway, stamp};
use crate::model::Result;

pub struct CheckContext {
    pub(super) key: ContextKey,
    pub reader: Reader,
    pub identity: Identity,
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
                let identity = Identity::resolve(&reader)?;
                Rc::new(Self { key: ContextKey::now(), reader, identity })
            }
        };
        LAST.set(Some((stamp::change_count(), context.clone())));
        Ok(context)
    }

    /// Whether a caller that has kept this context may go on using it. Cheap enough for every row.
    #[inline]
    pub fn is_current(&self) -> bool {
        self.key == ContextKey::now()
    }
}
