//! What the followed tables hold. The SQL of their triggers keeps that state, so SQL is asked.

use super::Reader;
use crate::engine::integrity::Membership;
use crate::pg::sql;

impl Reader {
    /// Whether a row of a followed table holds this membership.
    pub fn is_followed(&self, membership: &Membership) -> bool {
        let statement = c"SELECT 'followed' WHERE rights._follow_holds($1[1], $1[2])";
        let arguments = vec![membership.group.to_string(), membership.member.to_string()];
        !sql::search(statement, &self.snapshot, arguments).is_empty()
    }
}
