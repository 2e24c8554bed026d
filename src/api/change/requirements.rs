//! `rights.require` and `rights.unrequire`, and what becomes of a table's requirements when it gets
//! another name or goes.

use std::rc::Rc;

use pgrx::pg_extern;
use pgrx::pg_sys::Oid;

use super::{Change, ChangeContext};
use crate::api::required;
use crate::engine::reports::requirements::{Weakness, weaknesses};
use crate::engine::{Facts, integrity};
use crate::model::sql_text::literal;
use crate::model::{Code, Error, Requirement, Result, Table, TagFilter, json, right};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::call::{Jsonb, json_of};
use crate::pg::locks::Lock;
use crate::pg::report::{notice, or_raise, warning};
use crate::store::registry::{self, Registry};
use crate::store::{Reader, Writer};

#[pg_extern(sql = false)]
fn require(
    _text: ArgumentCheck,
    table: Option<Oid>,
    right: Option<&str>,
    needs: Option<&str>,
    tagfilter: Option<Jsonb>,
) {
    or_raise(|| {
        let mut change = Change::begin()?;
        let (context, named) = change.lock_requirement(table, right, needs)?;
        let tagfilter = json_of(tagfilter)?.as_ref().map(TagFilter::read).transpose()?;
        let new = Requirement { tagfilter, ..named };
        let old = stored(&context.reader, &new);
        change.require(&new)?;
        if let Some(old) = old.filter(|old| **old != new) {
            let hint = "A table has one requirement for each pair of rights. To cover more rows, list their tags under \"any\".";
            notice(&format!("this replaces {old}"), Some(hint));
        }
        warn_of_mistakes(&Reader::latest()?, &new);
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn unrequire(_text: ArgumentCheck, table: Option<Oid>, right: Option<&str>, needs: Option<&str>) {
    or_raise(|| {
        let mut change = Change::begin()?;
        let (context, named) = change.lock_requirement(table, right, needs)?;
        let Some(old) = stored(&context.reader, &named) else {
            return Err(Error::new(Code::Unknown, format!("{named} does not exist"))
                .hint("The view rights.requirements lists those that do."));
        };
        change.writer.write_requirement(Some(&old), None)
    });
}

/// The stored requirement for the same table and rights.
fn stored(reader: &Reader, like: &Requirement) -> Option<Rc<Requirement>> {
    reader
        .catalog()
        .requirements_of(&like.table)
        .iter()
        .find(|it| it.name() == like.name())
        .cloned()
}

impl Change {
    /// Checks the caller's right, and returns the requirement that the arguments name, without a filter.
    fn lock_requirement(
        &mut self,
        table: Option<Oid>,
        right: Option<&str>,
        needs: Option<&str>,
    ) -> Result<(ChangeContext, Requirement)> {
        self.authorize_management()?;
        // `rights.protect` could otherwise rename the table or unbind its tags meanwhile, and an import
        // could drop a right.
        self.writer.lock_name("tables", Lock::Change);
        self.writer.lock_name("catalogue", Lock::Change);
        self.writer.registry = Registry::get()?;
        let context = self.read_latest()?;
        context.authorize(|it| it.actor().needs_management())?;
        let (registry, table) = (&context.reader.registry, required(table, "tbl")?);
        // An unprotected table keeps its binding and its requirements.
        let table = match registry.binding_of(table) {
            Some(binding) => binding.table.name.clone(),
            None => return Err(partition_error(&registry.protected(table)?.binding.table)),
        };
        let right = right::normal_name(required(right, "right_name")?)?;
        let needs = right::normal_name(required(needs, "needs")?)?;
        Ok((context, Requirement { table, right, needs, tagfilter: None }))
    }

    /// Adds a requirement, or replaces the one for the same table and rights. The caller has checked
    /// the user's right, and has locked the catalog.
    pub fn require(&mut self, new: &Requirement) -> Result<()> {
        let context = self.read_latest()?;
        let reader = &context.reader;
        let table = reader.facts().table_called(&new.table);
        let table = table.ok_or_else(|| registry::not_protected(&new.table))?;
        integrity::check_requirement(reader, table, new)?;
        self.lock_and_require(&context, &new.tags().collect::<Vec<_>>())?;
        self.writer.write_requirement(stored(reader, new).as_deref(), Some(new))
    }
}

fn partition_error(table: &Table) -> Error {
    Error::invalid("a partition has no requirements of its own").hint(format!(
        "Name its table, \"{}\". Its requirements hold for all partitions.",
        table.name
    ))
}

/// Warns of a new requirement that does not do what it reads as.
fn warn_of_mistakes(reader: &Reader, requirement: &Requirement) {
    let Some(table) = reader.facts().table_called(&requirement.table) else { return };
    for weakness in weaknesses(reader, table, requirement) {
        // That is unavoidable in `levels`, and so only a note of `rights.doctor`.
        if weakness != Weakness::GivenOnRows {
            let (problem, remedy) = weakness.describe(requirement);
            warning(&problem, &remedy);
        }
    }
}

/// Moves a table's requirements to its new name in references.
pub fn rename_table(writer: &Writer, old: &Table, new: &Table) -> Result<()> {
    for it in Reader::latest()?.catalog().requirements_of(&old.name) {
        writer.write_requirement(Some(it), None)?;
        let moved = Requirement { table: new.name.clone(), ..(**it).clone() };
        writer.write_requirement(None, Some(&moved))?;
    }
    Ok(())
}

/// Removes the requirements of a table that goes with its entries. The entries on pools stay, and
/// would open a new table in its place, so each removal gives a warning.
pub fn purge(writer: &Writer, table: &Table) -> Result<()> {
    for it in Reader::latest()?.catalog().requirements_of(&table.name) {
        writer.write_requirement(Some(it), None)?;
        let mut arguments = [&*it.table, &it.right, &it.needs].map(literal).to_vec();
        arguments.extend(it.tagfilter.iter().map(|it| literal(json::write(it))));
        let call = format!("SELECT rights.require({});", arguments.join(", "));
        warning(
            &format!("{it} is removed with the table's entries"),
            &format!("If the table is protected again, or another takes its place: {call}"),
        );
    }
    Ok(())
}
