//! `rights.export` and `rights.import`.

mod apply;
mod present;
mod tables;

use pgrx::pg_extern;
use pgrx::prelude::{TableIterator, name};

use super::change::Change;
use super::required;
use crate::formats::{self, Format, Host, Skipped, Source};
use crate::model::{Error, Ref, Result, Time};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::locks::Lock;
use crate::pg::report::{notice, or_raise, warning};
use crate::pg::{allocator, dry_run, input, time};
use crate::store::context::CheckContext;
use crate::store::registry::Registry;

/// A longer document takes seconds before the first change is made.
const LONG_BYTES: usize = 16 << 20;

/// A row of the result of an import: the action, the target and the detail.
type Line = (&'static str, String, String);

fn skip((target, detail): Skipped) -> Line {
    ("skip", target, detail)
}

fn note(right: String) -> Line {
    let detail = "stored, but not applied by the database: the application must ask rights.allows";
    ("note", format!("right {right}"), detail.into())
}

impl Host for Registry {
    fn row(&self, row: Ref) -> Result<Ref> {
        self.canonical(row)
    }

    fn pulse(&self) {
        allocator::checkpoint();
    }

    fn ensure_room_for_json(&self, text: &str) -> Result<()> {
        input::ensure_room_for_json(text)
    }

    fn now(&self) -> Time {
        time::statement_time()
    }
}

#[pg_extern(sql = false)]
fn export() -> String {
    or_raise(|| {
        let context = CheckContext::now()?;
        let reader = &context.reader;
        context.identity.actor(reader).needs_administrator("export rights")?;
        for binding in reader.registry.bindings.iter().filter(|it| !it.stored.active) {
            let name = &binding.stored.name;
            notice(
                &format!("what is kept about the unprotected table \"{name}\" is left out"),
                None,
            );
        }
        let text = present::document(reader)?.write(&*reader.registry);
        if let Err(Error { message, detail, .. }) = formats::check_export(&text) {
            warning(
                &format!("rights.import will refuse this export: {message}"),
                Some(&format!("{} Use pg_dump to copy these rights.", detail.unwrap_or_default())),
            );
        }
        Ok(text)
    })
}

enum Content<'a> {
    Text(&'a str),
    Bytes(&'a [u8]),
}

fn import(
    content: Option<Content<'_>>,
    format: Option<&str>,
    dry_run: Option<bool>,
    prune: Option<bool>,
) -> Result<Vec<Line>> {
    Change::begin()?
        .read_latest()?
        .authorize(|it| it.actor().needs_administrator("import rights"))?;
    let format = format.map_or(Ok(Format::PgRights), Format::parse)?;
    let text = match required(content, "document")? {
        Content::Text(text) => formats::check_size(text.len()).map(|()| text.into())?,
        Content::Bytes(bytes) => {
            // Each byte may become three, in a string that doubles as it grows.
            formats::check_size(bytes.len())?;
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
            decoded.text
        }
    };
    if text.len() > LONG_BYTES {
        notice(&format!("import: comparing {} MB with the database", text.len() >> 20), None);
    }
    let registry = Registry::get()?;
    let source = Source::open(&text, format, &*registry)?;
    let run = || bring_about(&source, prune.unwrap_or(false));
    if dry_run.unwrap_or(false) { dry_run::rolled_back(run) } else { run() }
}

fn bring_about(source: &Source<'_>, prune: bool) -> Result<Vec<Line>> {
    // Two imports of one file would each find everything missing.
    Change::begin()?.writer.lock_name("import", Lock::Change);
    let (mut lines, unfit) = tables::protect(source.tables(&*Registry::get()?)?)?;

    let mut change = Change::begin()?;
    // The document is checked against the catalogue as a whole.
    change.writer.lock_name("catalogue", Lock::Change);
    let state = change.read_latest()?;
    state.actor().needs_administrator("import rights")?;
    let (present, host) = (present::document(&state.reader)?, &*state.reader.registry);
    let wanted = source.read(&present, prune, host)?;
    let steps = formats::difference(&present, &wanted, host)?;
    let (rights, skipped) = (present.rights, wanted.skipped);
    drop((present.nodes, present.links, present.entries, wanted.document));
    let unapplied =
        if source.is_foreign() { formats::unapplied_rights(&steps) } else { Vec::new() };

    apply::all(change, &state, &rights, &steps)?;
    lines
        .extend(steps.into_iter().inspect(|_| allocator::checkpoint()).map(|step| step.describe()));
    lines.extend(unfit.into_iter().chain(skipped).map(skip));
    lines.extend(unapplied.into_iter().map(note));
    Ok(lines)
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
    TableIterator::new(or_raise(|| import(document.map(Content::Text), format, dry_run, prune)))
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
    TableIterator::new(or_raise(|| import(document.map(Content::Bytes), format, dry_run, prune)))
}
