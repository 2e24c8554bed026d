//! The functions that `sql/install/87_follow_grants.sql` calls. Each takes the mirror's options, and
//! its rows as items, in the JSON that `sql/install/85_follow.sql` describes.

use std::collections::BTreeMap;
use std::rc::Rc;

use pgrx::pg_extern;
use serde::Deserialize;
use serde_json::Value;

use super::{load, settle};
use crate::api::change::Change;
use crate::api::change::rename::require_extension_owner;
use crate::api::{required, required_items};
use crate::engine::followed::Mapping;
use crate::model::followed::{GrantRow, Pair};
use crate::model::{Column, Error, Key, Kind, Ref, Result, Time};
use crate::pg::allocator::checkpoint;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::input;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;
use crate::store::registry::Registry;
use crate::store::{Writer, mirror_statement};

#[derive(Deserialize)]
struct Options {
    target_kind: String,
    who_kind: String,
    right_names: Option<String>,
    rights_map: Option<Value>,
    to_manage: Option<String>,
    /// The value that a row must have, for each meaning.
    #[serde(default)]
    matching: BTreeMap<String, Option<String>>,
}

/// A mirror of `rights.follow_grants`.
struct Mirror {
    mapping: Rc<Mapping>,
    matching: BTreeMap<String, Option<String>>,
}

fn parse<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    input::ensure_room_for_json(text)?;
    serde_json::from_str(text).map_err(|cause| {
        Error::invalid(format!("invalid mirror: {cause}"))
            .hint("Call rights.follow_grants on the table again, which makes its triggers anew.")
    })
}

impl Mirror {
    fn read(source: &str, options: Option<&str>) -> Result<Self> {
        let Options { target_kind, who_kind, right_names, rights_map, to_manage, matching } =
            parse(required(options, "options")?)?;
        let kind = |name: String| Kind::built_in(&name).unwrap_or_else(|| Kind::Row(name.into()));
        let kinds = (kind(target_kind), kind(who_kind));
        let mapping = Mapping::new(source, kinds, right_names, rights_map.as_ref(), to_manage)?;
        Ok(Self { mapping: Rc::new(mapping), matching })
    }

    /// None for a row that does not count: one that fails `matching`, or has no target or principal.
    fn row(&self, registry: &Registry, item: Option<&str>) -> Result<Option<GrantRow>> {
        let Some(item) = item else { return Ok(None) };
        let mut item: BTreeMap<String, Option<String>> = parse(item)?;
        if self.matching.iter().any(|(meaning, wanted)| item.get(meaning) != Some(wanted)) {
            return Ok(None);
        }
        let mut take = |meaning: &str| item.remove(meaning).flatten();
        let Mapping { source, target_kind, who_kind, .. } = &*self.mapping;
        let target = reference(registry, target_kind, take("target"));
        let (Some(target), Some(who)) = (target, reference(registry, who_kind, take("who"))) else {
            return Ok(None);
        };
        Ok(Some(GrantRow {
            pair: Pair { source: source.clone(), target, who },
            value: take("rights_column"),
            valid_to: take("valid_to").as_deref().and_then(last_instant),
        }))
    }
}

/// None for NULL, and for a key that is too long for anything to have it. A text column may hold the
/// key of a row in any spelling that the key's own type reads.
fn reference(registry: &Registry, kind: &Kind, text: Option<String>) -> Option<Ref> {
    if kind.is_keyless() {
        return Some(kind.of(Key::Int(0)));
    }
    let key = Key::checked(text?.strip_prefix(kind.name())?.strip_prefix(':')?).ok()?;
    let binding = registry.binding_named(kind.name()).filter(|_| kind.is_row());
    Some(kind.of(match binding.and_then(|it| it.key_type(Column::Key)) {
        Some(key_type) => key_type.read(key),
        None => key,
    }))
}

/// Reads microseconds since 1970. A time beyond what an entry can hold, such as `infinity` or the last
/// day of 9999, is no limit. Any time before 1970 is as much over as 1970 is.
fn last_instant(microseconds: &str) -> Option<Time> {
    if microseconds.starts_with('-') {
        return Some(Time(0));
    }
    Time::checked(microseconds.parse().ok()?).ok()
}

fn begin(function: &str) -> Result<Change> {
    let change = Change::begin()?;
    require_extension_owner(&change.writer, function)?;
    Ok(change)
}

#[pg_extern(sql = false)]
fn follow_grants_validate(_text: ArgumentCheck, options: Option<&str>) {
    or_raise(|| {
        let context = CheckContext::now()?;
        context.identity().actor(&context.reader).needs_management()?;
        let Mirror { mapping, .. } = Mirror::read("", options)?;
        context.reader.registry.canonical(mapping.target_kind.of(Key::Int(0)))?;
        mapping.check(&context.reader)
    });
}

#[pg_extern(sql = false)]
fn follow_grants_write(
    _text: ArgumentCheck,
    source: Option<&str>,
    options: Option<&str>,
    before: Option<&str>,
    after: Option<&str>,
) {
    or_raise(|| {
        let mut change = begin("_follow_grants_write")?;
        let mirror = Mirror::read(required(source, "source")?, options)?;
        let [old, new] = [before, after].map(|item| mirror.row(&change.writer.registry, item));
        change.follow_row(&mirror.mapping, old?, new?)
    });
}

#[pg_extern(sql = false)]
fn follow_grants_match(
    _text: ArgumentCheck,
    source: Option<&str>,
    options: Option<&str>,
    items: Option<Vec<Option<String>>>,
) {
    or_raise(|| {
        let mut change = begin("_follow_grants_match")?;
        let (mirror, mut rows) = (Mirror::read(required(source, "source")?, options)?, Vec::new());
        for item in required_items(items, "items")? {
            checkpoint();
            rows.extend(mirror.row(&change.writer.registry, Some(&item))?);
        }
        change.load_rows(&mirror.mapping, rows)
    });
}

/// It needs no check of its caller, since each row is judged as its own writer's.
#[pg_extern(sql = false)]
fn follow_grants_settle(at_commit: Option<bool>) {
    or_raise(|| {
        mirror_statement::end_statement();
        if at_commit == Some(true) { settle::finish() } else { settle::try_due() }
    });
}

#[pg_extern(sql = false)]
fn follow_grants_release(_text: ArgumentCheck, source: Option<&str>) {
    or_raise(|| {
        if Writer::is_subscriber(&*Registry::get()?) {
            return Ok(());
        }
        let mut change = begin("_follow_grants_release")?;
        change.read_latest()?;
        load::release(&change.writer, required(source, "source")?)
    });
}
