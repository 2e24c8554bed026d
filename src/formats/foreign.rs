//! What reading other systems' files has in common: nothing is passed over in silence.

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::span::Span;
use super::{Document, Host, Prune, Scope, Skipped, Wanted, Withdrawn};
use crate::model::{Catalog, Error, Key, Kind, Model, Ref, Result, json};

/// An object of another system. What is read is taken out, so that the rest can be listed.
pub struct Record(Value);

impl Record {
    pub fn of(item: Span<'_>) -> Result<Self> {
        let mut value = item.value()?;
        json::object(&value, "item")?;
        json::strip_nulls(&mut value);
        Ok(Self(value))
    }

    /// The field at a dotted path.
    pub fn get(&self, path: &str) -> Option<&Value> {
        path.split('.').try_fold(&self.0, |value, name| value.get(name))
    }

    /// Whether the field is there, and neither empty nor false.
    pub fn is_set(&self, path: &str) -> bool {
        self.get(path).is_some_and(is_set)
    }

    pub fn take(&mut self, path: &str) -> Option<Value> {
        let mut names = path.split('.');
        let last = names.next_back()?;
        names
            .try_fold(&mut self.0, |value, name| value.get_mut(name))?
            .as_object_mut()?
            .remove(last)
    }

    pub fn read<T: DeserializeOwned>(&mut self, path: &str) -> Result<Option<T>> {
        self.take(path)
            .map(|value| json::read(&value, "value").map_err(|error| error.in_field(path)))
            .transpose()
    }

    /// Takes the id at `path`, which must be there, as the key of a `kind`.
    pub fn id(&mut self, kind: &Kind, path: &str) -> Result<Ref> {
        let key: Option<Key> = self.read(path)?;
        let key = key.filter(|key| !key.is(""));
        key.map(|key| kind.of(key))
            .ok_or_else(|| Error::invalid(format!("the {} has no \"{path}\"", kind.name())))
    }

    /// Takes the first of these fields that has any text, in English if it is in several languages.
    pub fn label(&mut self, paths: &[&str]) -> Option<String> {
        let text = |value: &Value| value.as_str().is_some_and(|text| !text.is_empty());
        let path = paths.iter().find_map(|path| match self.get(path)? {
            Value::Object(languages) => {
                let given =
                    languages.iter().filter(|(_, value)| text(value)).map(|(language, _)| language);
                given
                    .min_by_key(|language| !language.starts_with("en"))
                    .map(|language| format!("{path}.{language}"))
            }
            value => text(value).then(|| (*path).to_owned()),
        })?;
        self.take(&path)?.as_str().map(str::to_owned)
    }

    /// The paths of the fields that are left and not empty, but for those named in `derived`.
    fn rest(&self, derived: &[&str]) -> Vec<String> {
        let mut paths = Vec::new();
        list_fields(&self.0, "", 3, derived, &mut paths);
        paths
    }
}

fn list_fields(
    value: &Value,
    prefix: &str,
    depth: usize,
    derived: &[&str],
    paths: &mut Vec<String>,
) {
    let fields = value.as_object().into_iter().flatten();
    for (name, field) in
        fields.filter(|(name, field)| !derived.contains(&name.as_str()) && !is_empty(field))
    {
        // A long name is not repeated for each field below it.
        if field.is_object() && depth > 1 && name.len() < 50 {
            list_fields(field, &format!("{prefix}{name}."), depth - 1, derived, paths);
        } else {
            paths.push(format!("{prefix}{name}"));
        }
    }
}

pub fn is_set(value: &Value) -> bool {
    *value != false && !is_empty(value)
}

pub fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.values().all(is_empty),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

/// A document that is being made from another system's file.
pub struct Intake<'a> {
    pub present: &'a Document,
    pub host: &'a dyn Host,
    pub catalog: Catalog,
    pub document: Document,
    pub scope: Scope,
    pub prune: bool,
    pub withdrawn: Withdrawn,
    skipped: Vec<Skipped>,
}

impl<'a> Intake<'a> {
    pub fn new(present: &'a Document, model: Model, prune: bool, host: &'a dyn Host) -> Self {
        let catalog = Catalog::new(present.rights.values().cloned());
        let scope = Scope { model, ..Scope::default() };
        Self {
            present,
            host,
            catalog,
            document: Document::default(),
            scope,
            prune,
            withdrawn: Withdrawn::default(),
            skipped: Vec::new(),
        }
    }

    pub fn finish(mut self) -> Wanted {
        self.close();
        let prune = if self.prune { Prune::Within(self.scope) } else { Prune::Nowhere };
        Wanted { document: self.document, skipped: self.skipped, prune, withdrawn: self.withdrawn }
    }

    pub fn skip(&mut self, location: impl ToString, what: impl Into<String>) {
        self.skipped.push((location.to_string(), what.into()));
    }

    /// Lists the fields that were not taken. `derived` are those that a server works out itself.
    pub fn skip_rest(&mut self, location: impl ToString, record: &Record, derived: &[&str]) {
        let rest = record.rest(derived);
        if !rest.is_empty() {
            self.skip(location, format!("fields {}", rest.join(", ")));
        }
    }

    /// Whether `target` will exist. All nodes of the file must have been added.
    pub fn will_have(&self, target: &Ref) -> bool {
        let stays = || !(self.prune && self.scope.covers(self.present, &self.document, target));
        !self.present.needs_making(target)
            || self.document.nodes.contains_key(target)
            || self.present.nodes.contains_key(target) && stays()
    }

    /// Whether `needed` will exist. If not, `what` of `target` is listed as skipped.
    pub fn has_for(&mut self, target: &Ref, what: &str, needed: &Ref) -> bool {
        let found = self.will_have(needed);
        if !found {
            self.skip(target, format!("{what}: there is no {needed}"));
        }
        found
    }

    /// The objecttypes of the tables that have a type column and this file's model.
    pub fn typed_tables(&self) -> Vec<Ref> {
        let typed = self
            .present
            .tables
            .values()
            .filter(|it| it.model == self.scope.model && it.objecttype.is_some());
        typed.map(|table| table.objecttype()).collect()
    }

    /// The objecttype for another system's: that of the table of its name, or else its id.
    pub fn objecttype(&self, by_id: Ref, name: Option<&Value>) -> Ref {
        let table =
            self.present.table_named_by(&by_id).or_else(|| self.present.table(name?.as_str()?));
        table
            .filter(|it| it.model == self.scope.model && it.objecttype.is_none())
            .map_or(by_id, |it| it.objecttype())
    }

    /// Lists that the file may lack some of a `kind`, and refuses if pruning would drop any.
    pub fn may_lack(&mut self, kind: &Kind, why: String, hint: &str) -> Result<()> {
        if self.present.nodes.keys().any(|node| node.kind == *kind && !self.will_have(node)) {
            return Err(Error::invalid(format!("cannot prune {}s: {why}", kind.name())).hint(hint));
        }
        self.skip(format!("{}s", kind.name()), format!("any others: {why}"));
        Ok(())
    }
}

/// An item of a file, and the way to it.
pub struct Found<'a, K> {
    pub kind: K,
    pub span: Span<'a>,
    pub path: String,
}

impl<K> Found<'_, K> {
    pub fn read(&self, host: &dyn Host, take: impl FnOnce(Record) -> Result<()>) -> Result<()> {
        host.pulse();
        Record::of(self.span)
            .and_then(take)
            .map_err(|error| self.span.location(error).under(&self.path))
    }
}
