//! Checking the rights that a binding names, such as `to_read`, against the catalog.
//!
//! An import protects its tables before it defines their rights, and may also remove rights. So it
//! leaves the check out at first, and checks every table at its end.

use std::cell::Cell;
use std::rc::Rc;

use crate::engine::integrity::system_settings;
use crate::engine::models::realms::guarded_tags::{self, GuardedTag};
use crate::engine::{Facts, models};
use crate::model::{Code, Error, Ref, Result, Settings, Table, right, spec};
use crate::store::Reader;

thread_local! {
    static IS_LEFT_OUT: Cell<bool> = const { Cell::new(false) };
}

/// Runs `action`, during which [`check`] passes. The caller must then call [`check_all`].
pub fn without_check<T>(action: impl FnOnce() -> T) -> T {
    /// Puts the flag back, also after an error.
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_LEFT_OUT.set(self.0);
        }
    }

    let _restore = Restore(IS_LEFT_OUT.replace(true));
    action()
}

/// The names in a list such as `'read, acl'`, as the catalog spells them. `''` has none.
pub fn parse(list: &str) -> Result<Vec<String>> {
    if list.trim().is_empty() {
        return Ok(Vec::new());
    }
    let names = spec::split_names(list)?.map(right::normal_name);
    Ok(spec::distinct(names.collect::<Result<_>>()?))
}

pub(super) fn check(reader: &Reader, table: &Rc<Table>) -> Result<()> {
    if IS_LEFT_OUT.get() {
        return Ok(());
    }
    models::child::binding::check_rights(reader, table)?;
    models::realms::binding::check_rights(reader, table)
}

/// Checks every binding, and the settings that name rights.
pub fn check_all(reader: &Reader) -> Result<()> {
    for table in reader.tables() {
        let in_table =
            |error: Error| error.detail(format!("The binding of \"{}\" names it.", table.name));
        check(reader, table).map_err(in_table)?;
    }
    let catalog = reader.catalog();
    for requirement in catalog.requirements() {
        let mut named = [&requirement.right, &requirement.needs].into_iter();
        if let Some(right) = named.find(|right| catalog.known(right).is_err()) {
            return Err(Error::new(Code::InUse, format!("cannot drop right \"{right}\", because it is in use"))
                .detail(format!("There is {requirement}."))
                .hint("Add the right to the document, or import without prune. rights.unrequire removes the requirement, and so opens the rows that it closes."));
        }
    }
    for GuardedTag { tag, to_add } in GuardedTag::all(reader) {
        if guarded_tags::check_right(&catalog, &to_add).is_err() {
            return Err(Error::new(Code::InUse, format!("cannot drop right \"{to_add}\", because it is in use"))
                .detail(format!("The setting to_add of {tag} names it."))
                .hint("Keep the right in the document as it is. Or first set to_add to null with rights.configure, which lets every writer add the tag."));
        }
    }
    models::realms::contributed::check_all(reader)?;
    let system = reader.facts().settings(&Ref::SYSTEM).unwrap_or_default();
    system_settings::resolve_rights(&reader.catalog(), &mut Settings::clone(&system)).map_err(
        |error| {
            let setting = error.path.as_deref().unwrap_or_default().trim_start_matches('.');
            let detail = format!("The system's setting {setting} names it.");
            Error { path: None, ..error }
                .detail(detail)
                .hint("Change that setting too, or keep the right.")
        },
    )
}
