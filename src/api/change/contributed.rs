//! Changing a collection's setting `contributed`.

use pgrx::pg_extern;

use super::{Change, ChangeContext, backing};
use crate::api::required;
use crate::engine::authorize::newly_opened;
use crate::engine::models::realms::contributed;
use crate::model::{Error, Ref, Result, Settings, spec};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::{or_raise, warning};
use crate::store::Reader;

pub(super) const SETTING: &str = "contributed";

/// The argument `contributed` of `rights.follow_collections`, as a mirror stores it: the catalog's
/// names, with commas between them. It may also be written as an array, in SQL's form or JSON's.
#[pg_extern(sql = false)]
fn contributed_rights(_text: ArgumentCheck, right_names: Option<&str>) -> String {
    or_raise(|| {
        let names = required(right_names, "right_names")?.replace(['{', '}', '[', ']', '"'], "");
        if names.trim().is_empty() {
            return Ok(String::new());
        }
        Ok(contributed::checked_names(&Reader::latest()?, spec::split_names(&names)?)?.join(","))
    })
}

impl Change {
    /// Before the settings are stored: checks a new value of the setting, and spells it as it is stored.
    pub(super) fn prepare_contributed(
        &self,
        context: &ChangeContext,
        collection: &Ref,
        new: &mut Settings,
    ) -> Result<()> {
        let facts = context.reader.facts();
        let given = new.contributed.iter().flatten().map(String::as_str);
        let listed = contributed::checked_names(facts, given).map_err(|it| it.in_field(SETTING))?;
        if collection.is_root() && !listed.is_empty() {
            return Err(Error::invalid(format!("{collection} holds no rows to contribute"))
                .hint("The setting is not inherited. Make it on each collection that needs it."));
        }
        if listed != contributed::listed(facts, collection) {
            context.authorize(|it| it.actor().may_set_contributed(collection, &listed))?;
            if !self.restoring && context.actor().is_administrator() {
                warn_of_opened_rows(&context.reader, collection, &listed);
            }
        }
        new.contributed = (!listed.is_empty()).then_some(listed);
        Ok(())
    }

    /// After the settings are stored: the rights that have left the setting need backing again.
    pub(super) fn check_backing_after_contributed(
        &self,
        before: &ChangeContext,
        collection: &Ref,
    ) -> Result<()> {
        let facts = before.reader.facts();
        if self.restoring
            || !backing::is_checked_for_loss()
            || contributed::listed(facts, collection).is_empty()
        {
            return Ok(());
        }
        let rows = facts.all_members(collection).into_iter().collect();
        backing::apply_collection_policy(&self.writer, before.actor(), rows, None)
    }
}

fn warn_of_opened_rows(reader: &Reader, collection: &Ref, listed: &[String]) {
    let opened = newly_opened(reader, collection, listed);
    let Some((row, rights)) = opened.first() else { return };
    let names: Vec<_> = rights.iter().map(|right| format!("\"{}\"", right.name)).collect();
    let rows = match opened.len() {
        1 => row.to_string(),
        count => format!("{count} rows, such as {row}"),
    };
    warning(
        &format!(
            "{collection} can now give {} on {rows}, which its owner does not back",
            names.join(", ")
        ),
        "Whoever linked a row before this change may only have been able to read it. Use rights.unlink for any that must not be shared.",
    );
}
