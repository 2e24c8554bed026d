//! A whole row as the argument of a report.
//!
//! Any role can make up a row, with itself as the owner, and so hold `acl` on it. A report on that row
//! would show who has rights in a pool, or on a key, of the role's choice. So a caller administers such
//! a row only if the table holds it.

use super::caller::caller;
use crate::api::check::target_arg::{TargetArg, record_values};
use crate::api::required;
use crate::engine::Target;
use crate::engine::authorize::{Disclosure, denied_because};
use crate::model::{Error, Result};
use crate::pg::call::Call;
use crate::store::context::CheckContext;

pub struct RowArg {
    pub target: Target,
    /// Whether the table has a row with the same values in the bound columns.
    pub is_stored: bool,
}

impl RowArg {
    /// Reads the last argument of the call.
    pub fn read(call: &Call, context: &CheckContext) -> Result<Self> {
        let (bound_relation, record) = match TargetArg::read(call, call.count() - 1, context)? {
            TargetArg::Row(bound_relation, record) => (bound_relation, record),
            TargetArg::Null => return required(None, "row"),
            TargetArg::Reference(_) => {
                return Err(Error::invalid("the argument \"row\" is text, and not a row")
                    .hint("Pass a reference as the argument \"target\"."));
            }
        };
        let (binding, values) = (&bound_relation.binding, record_values(&bound_relation, &record));
        let row = binding.row(&values).ok_or_else(|| Error::invalid("the row's key is NULL").hint("Pass a row that has its key. With an outer join, leave out the rows that found no match."))?;
        let is_stored = context.reader.stores_row(binding, &values);
        Ok(Self { target: row.into(), is_stored })
    }

    /// It is an error unless the caller may see other users' rights on the row.
    pub fn check_administered(&self, context: &CheckContext) -> Result<()> {
        caller(context).may_administer(&self.target)?;
        self.check_stored(context)
    }

    /// The same for `who_can`, which the system's setting `to_see_acl` opens to others.
    pub fn check_disclosed(&self, context: &CheckContext) -> Result<Disclosure> {
        let disclosure = caller(context).may_see_access(&self.target)?;
        self.check_stored(context)?;
        Ok(disclosure)
    }

    /// Check the caller's rights first, so that the error does not tell whether a hidden row is stored.
    fn check_stored(&self, context: &CheckContext) -> Result<()> {
        if self.is_stored || caller(context).is_administrator() {
            return Ok(());
        }
        let why = "Only an administrator sees other users' rights on a row that is not stored.";
        Err(denied_because(&self.target.reference(), why.into())
            .hint("Pass the row as it is stored, or ask about yourself."))
    }
}
