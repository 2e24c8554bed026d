//! The check context.

use std::cell::RefCell;
use std::rc::Rc;

use super::context_key::ContextKey;
use super::identity::{self, Identity};
use super::{Reader, stamp};
use crate::model::Result;

/// The statement's view, and who is asking in it.
pub struct CheckContext {
    moment: ContextKey,
    pub reader: Reader,
    pub identity: Identity,
}

thread_local! {
    /// With the number of changes that this backend had made by then.
    static LAST: RefCell<Option<(u64, Rc<CheckContext>)>> = const { RefCell::new(None) };
}

pub(super) fn forget() {
    LAST.take();
}

impl CheckContext {
    /// The same one for as long as nothing has changed.
    pub fn now() -> Result<Rc<Self>> {
        let last = LAST.take().filter(|(changes, it)| {
            *changes == stamp::changes()
                && it.is_current()
                && stamp::are_rows_settled()
                && !identity::follows_claims()
        });
        let context = match last {
            Some((_, context)) => context,
            None => {
                let reader = Reader::of_statement()?;
                let identity = Identity::resolve(&reader)?;
                Rc::new(Self { moment: ContextKey::now(), reader, identity })
            }
        };
        LAST.set(Some((stamp::changes(), context.clone())));
        Ok(context)
    }

    #[inline]
    pub fn is_current(&self) -> bool {
        self.moment == ContextKey::now()
    }
}
