//! `rights.import`.

use std::borrow::Cow;

use pgrx::pg_extern;
use pgrx::prelude::{TableIterator, name};

use super::{apply, differences, followed, mirrors, stored, tables};
use crate::api::change::Change;
use crate::api::protect::named_rights;
use crate::api::required;
use crate::formats::{self, Format, ImportFile, ReportRow, Skipped};
use crate::model::Result;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::locks::Lock;
use crate::pg::report::{notice, or_raise};
use crate::pg::{allocator, dry_run};
use crate::store::Reader;
use crate::store::registry::Registry;

/// A longer file takes seconds before the first change is made, so a notice says that work has
/// begun.
const LONG_FILE_BYTES: usize = 16 << 20;

/// The `document` argument, which is `text` or `bytea`.
enum FileArgument<'a> {
    Text(&'a str),
    Bytes(&'a [u8]),
}

#[pg_extern(sql = false)]
fn import_text(
    _text: ArgumentCheck,
    document: Option<&str>,
    format: Option<&str>,
    dry_run: Option<bool>,
    prune: Option<bool>,
) -> TableIterator<
    'static,
    (name!(action, &'static str), name!(target, String), name!(detail, String)),
> {
    let rows = or_raise(|| import(document.map(FileArgument::Text), format, dry_run, prune));
    TableIterator::new(rows.into_iter().map(|row| (row.action, row.target, row.detail)))
}

#[pg_extern(sql = false)]
fn import_bytes(
    _text: ArgumentCheck,
    document: Option<&[u8]>,
    format: Option<&str>,
    dry_run: Option<bool>,
    prune: Option<bool>,
) -> TableIterator<
    'static,
    (name!(action, &'static str), name!(target, String), name!(detail, String)),
> {
    let rows = or_raise(|| import(document.map(FileArgument::Bytes), format, dry_run, prune));
    TableIterator::new(rows.into_iter().map(|row| (row.action, row.target, row.detail)))
}

fn import(
    document: Option<FileArgument<'_>>,
    format: Option<&str>,
    dry_run: Option<bool>,
    prune: Option<bool>,
) -> Result<Vec<ReportRow>> {
    Change::begin()?
        .read_latest()?
        .authorize(|it| it.actor().needs_administrator("import rights"))?;
    let format = format.map_or(Ok(Format::PgRights), Format::parse)?;
    let text = text_of(required(document, "document")?)?;
    if text.len() > LONG_FILE_BYTES {
        notice(&format!("import: comparing {} MB with the database", text.len() >> 20), None);
    }
    let registry = Registry::get()?;
    let file = ImportFile::open(&text, format, &*registry)?;
    let run = || import_file(&file, prune.unwrap_or(false));
    if dry_run.unwrap_or(false) { dry_run::rolled_back(run) } else { run() }
}

fn text_of(document: FileArgument<'_>) -> Result<Cow<'_, str>> {
    match document {
        FileArgument::Text(text) => {
            formats::check_size(text.len())?;
            Ok(text.into())
        }
        FileArgument::Bytes(bytes) => {
            formats::check_size(bytes.len())?;
            // A byte may become three bytes of UTF-8, in a string whose capacity doubles as it
            // grows.
            allocator::ensure_room(6 * bytes.len())?;
            let decoded = formats::decode(bytes)?;
            if let Some(line) = decoded.guessed_at {
                notice(
                    &format!(
                        "line {line} of the document is not UTF-8, so it is read as Windows-1252"
                    ),
                    Some("If that is wrong, save it as UTF-8."),
                );
            }
            Ok(decoded.text)
        }
    }
}

fn import_file(file: &ImportFile<'_>, prune: bool) -> Result<Vec<ReportRow>> {
    // One import at a time. Two imports of one file would each find everything missing, and add it.
    Change::begin()?.writer.lock_name("import", Lock::Change);
    let to_follow = file.mirrors(&*Registry::get()?)?;
    let tables = file.tables(&*Registry::get()?)?;
    let listed_tables: Vec<String> = tables.iter().map(|it| it.name.clone()).collect();
    let tables = tables::protect(tables)?;

    let mut change = Change::begin()?;
    // The whole file is checked against the rights catalog, which must not change meanwhile.
    change.writer.lock_name("catalogue", Lock::Change);
    let state = change.read_latest()?;
    // Again, since the user may have stopped being an administrator while waiting for the locks.
    state.actor().needs_administrator("import rights")?;
    let (stored, host) = (stored::document(&state.reader)?, &*state.reader.registry);
    let mut desired = file.read(&stored, prune, host)?;
    let steps = formats::difference(&stored, &desired, host)?;
    let imported_followed = std::mem::take(&mut desired.document.followed);
    // Free the bulk of the two documents before the changes need memory of their own.
    drop((stored.nodes, stored.links, stored.entries, desired.document));
    let unapplied = if file.is_foreign() { formats::unapplied_rights(&steps) } else { Vec::new() };

    apply::apply_steps(change, &state, &stored.rights, &steps)?;
    named_rights::check_all(&Reader::latest()?)?;
    let restored = followed::restore(&stored.followed, &imported_followed)?;
    followed::check_rights_remain(&steps)?;

    let followed = mirrors::follow(&to_follow)?;

    let mut rows = tables.protected;
    rows.reserve(steps.len());
    for step in steps {
        allocator::checkpoint();
        rows.push(step.describe());
    }
    rows.extend(restored);
    let (followed, not_followed): (Vec<_>, Vec<_>) =
        followed.into_iter().partition(|row| row.action == "follow");
    rows.extend(followed.into_iter().chain(not_followed));
    if rows.iter().any(differences::may_give_rights) {
        differences::check(&Reader::latest()?, &tables.differing, &listed_tables)?;
    }
    rows.extend(tables.skipped.into_iter().chain(desired.skipped).map(skip_row));
    rows.extend(unapplied.into_iter().map(unapplied_right_row));
    Ok(rows)
}

fn skip_row(Skipped { location, detail }: Skipped) -> ReportRow {
    ReportRow { action: "skip", target: location, detail }
}

fn unapplied_right_row(right: String) -> ReportRow {
    let detail = "stored, but not applied by the database: the application must ask rights.allows";
    ReportRow { action: "note", target: format!("right {right}"), detail: detail.into() }
}
