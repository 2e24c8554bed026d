//! What `rights.doctor` finds wrong with the setting `to_add` of tags.

use pgrx::pg_extern;
use pgrx::prelude::{TableIterator, name};

use super::caller::caller;
use crate::engine::Facts;
use crate::engine::models::realms::guarded_tags::GuardedTag;
use crate::model::Model;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;

/// The tags whose setting may not do what it was meant to, each with the code of its finding.
#[pg_extern(sql = false)]
fn to_add_mistakes()
-> TableIterator<'static, (name!(tag, String), name!(to_add, String), name!(code, &'static str))> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        caller(&context).needs_administrator("check the settings of tags")?;
        let (reader, mut rows) = (&context.reader, Vec::new());
        let all = GuardedTag::all(reader);
        if all.is_empty() {
            return Ok(rows);
        }
        let catalog = reader.catalog();
        let named: Vec<_> =
            all.iter().map(|it| catalog.requested(Model::Realms, &it.to_add)).collect();
        let entries = reader.entries_matching(|entry| {
            entry.rights.keys().any(|given| named.iter().any(|it| it.is_implied_by(given)))
        });
        for guarded in &all {
            if let Some(mistake) = guarded.mistake(reader, &entries) {
                rows.push((guarded.tag.to_string(), guarded.to_add.clone(), mistake.code()));
            }
        }
        Ok(rows)
    }))
}
