//! Reading the types, groups and users that DataGerry's REST API returns.

mod response;
mod types;

use serde_json::{Map, Value, json};

use self::response::Response;
use super::foreign::{Found, Intake, Record};
use super::span::Span;
use super::{Document, Host, Traits, Wanted};
use crate::model::{Code, Error, Key, Kind, MAX_ENTRIES, Model, Ref, Result, json};

#[derive(Clone, Copy, PartialEq)]
enum Item {
    Type,
    Group,
    User,
    Right,
}

impl Item {
    /// The item that a list of this name holds.
    fn listed_as(name: &str) -> Option<Self> {
        let lists = [
            ("types", Self::Type),
            ("groups", Self::Group),
            ("users", Self::User),
            ("rights", Self::Right),
        ];
        lists.into_iter().find(|(list, _)| *list == name).map(|(_, item)| item)
    }

    /// The item that has a field of this name.
    fn marked_by(name: &str) -> Option<Self> {
        match name {
            "acl" | "render_meta" => Some(Self::Type),
            "rights" => Some(Self::Group),
            "user_name" => Some(Self::User),
            "is_master" => Some(Self::Right),
            _ => None,
        }
    }

    fn kind(self) -> Option<Kind> {
        match self {
            Self::Type => Some(Kind::Objecttype),
            Self::Group => Some(Kind::Group),
            Self::User => Some(Kind::User),
            Self::Right => None,
        }
    }
}

pub fn read(top: Span<'_>, present: &Document, prune: bool, host: &dyn Host) -> Result<Wanted> {
    let intake = Intake::new(present, Model::Gated, prune, host);
    let mut reader = Reader {
        typed_tables: intake.typed_tables(),
        intake,
        found: Vec::new(),
        responses: Vec::new(),
        wildcards: Vec::new(),
        spare_entries: MAX_ENTRIES,
    };
    reader.find(top, None, "", 0);
    if reader.found.is_empty() && reader.intake.scope.kinds.is_empty() {
        return Err(Error::invalid("the document holds no types, groups or users of DataGerry")
            .hint("Write {\"types\": …, \"groups\": …, \"users\": …}, with the API's response for each."));
    }
    reader.check_totals()?;
    let found = std::mem::take(&mut reader.found);
    found
        .iter()
        .try_for_each(|item| item.read(host, |record| reader.declare(item.kind, record)))?;
    reader.check_parameters()?;
    reader.intake.learn_wildcards(&reader.wildcards)?;
    reader.intake.rebuild_catalog()?;
    found.iter().try_for_each(|item| item.read(host, |record| reader.take(item.kind, record)))?;
    Ok(reader.intake.finish())
}

struct Reader<'a> {
    intake: Intake<'a>,
    typed_tables: Vec<Ref>,
    found: Vec<Found<'a, Item>>,
    responses: Vec<Response<'a>>,
    /// The wildcards in the list of rights, each with its description.
    wildcards: Vec<(String, Option<String>)>,
    /// How many more entries may be made up to keep inactive types readable.
    spare_entries: usize,
}

impl<'a> Reader<'a> {
    /// Looks for items in lists, in responses, and in an object that names them.
    fn find(&mut self, span: Span<'a>, listed: Option<Item>, path: &str, depth: usize) {
        self.intake.host.pulse();
        let has = |wanted: &[&str]| span.fields().any(|(name, _)| wanted.contains(&name.as_str()));
        if span.is_array() && depth < 4 {
            self.intake.scope.kinds.extend(listed.and_then(Item::kind));
            for (index, item) in span.items().enumerate() {
                self.find(item, listed, &format!("{path}[{index}]"), depth + 1);
            }
        } else if has(&["results", "result"]) && depth < 4 {
            self.find_in_response(span, listed, path, depth);
        } else if depth == 0 && span.is_object() && !has(&["public_id"]) {
            for (name, list) in span.fields() {
                match Item::listed_as(&name) {
                    Some(item) => self.find(list, Some(item), &format!(".{name}"), 1),
                    None => self
                        .intake
                        .skip(format!("$.{name}"), "it is not types, groups, users or rights"),
                }
            }
        } else if let Some(kind) =
            listed.or_else(|| span.fields().find_map(|(name, _)| Item::marked_by(&name)))
        {
            self.intake.scope.kinds.extend(kind.kind());
            self.found.push(Found { kind, span, path: path.to_owned() });
        } else {
            self.intake.skip(format!("${path}"), "it is not a type, group, user or right");
        }
    }

    fn target(&self, kind: &Kind, record: &mut Record) -> Result<Ref> {
        let by_id = record.id(kind, "public_id")?;
        Ok(if *kind == Kind::Objecttype {
            self.intake.objecttype(by_id, record.get("name"))
        } else {
            by_id
        })
    }

    /// The first pass: what exists.
    fn declare(&mut self, item: Item, mut record: Record) -> Result<()> {
        let Some(kind) = item.kind() else {
            let text = |name| record.get(name).and_then(Value::as_str);
            let name = text("name").ok_or_else(|| Error::invalid("the right has no \"name\""))?;
            if name.trim().ends_with('*') {
                self.wildcards.push((name.to_owned(), text("description").map(str::to_owned)));
            }
            return self.intake.learn(name, text("description"), &Value::Null);
        };
        let target = self.target(&kind, &mut record)?;
        if item == Item::Group {
            for (name, description) in rights_of(&mut record)? {
                self.intake.learn(&name, description.as_deref(), &Value::Null)?;
            }
        }
        let parent = if item == Item::Type { self.table_for(&target)? } else { None };
        self.intake.document.add_node(target, Traits { parent, ..Traits::default() })
    }

    /// The parent of a type that has none yet.
    fn table_for(&self, target: &Ref) -> Result<Option<Ref>> {
        let present = self.intake.present;
        match self.typed_tables.as_slice() {
            _ if present.model_of(target, None) == Model::Gated => Ok(None),
            _ if present.nodes.contains_key(target) || !present.needs_making(target) => {
                Err(Error::new(Code::Exists, format!("\"{target}\" already exists, and is not of a gated table")))
            }
            [only] => Ok(Some(only.clone())),
            [] => Err(Error::new(Code::State, format!("no table is there for \"{target}\""))
                .hint("First protect the table of objects with model => 'gated' and its type column.")),
            _ => Err(Error::new(Code::State, format!("\"{target}\" could belong to several gated tables"))
                .hint("First make it with rights.create, naming the objecttype of its table as its parent.")),
        }
    }

    /// The second pass: all else.
    fn take(&mut self, item: Item, mut record: Record) -> Result<()> {
        let Some(kind) = item.kind() else { return Ok(()) };
        let target = self.target(&kind, &mut record)?;
        let mut traits = self.intake.document.nodes.get(&target).cloned().unwrap_or_default();
        traits.label = record.label(&["user_name", "label", "name"]);
        match item {
            Item::Type => self.take_type(&target, &mut record, &mut traits)?,
            Item::Group => {
                let rights: Map<_, _> = rights_of(&mut record)?
                    .into_iter()
                    .map(|(name, _)| (name, json!({})))
                    .collect();
                self.intake
                    .system_rights(&target, &rights)
                    .map_err(|error| error.in_field("rights"))?;
            }
            Item::User | Item::Right => {
                let group = record.read::<Key>("group_id")?.map(|key| Kind::Group.of(key));
                if let Some(group) =
                    group.filter(|group| self.intake.has_for(&target, "its membership", group))
                {
                    self.intake.document.links.insert((group, target.clone()));
                }
            }
        }
        // DataGerry lets a user sign in whatever this says.
        if record.take("active").is_some_and(|active| active == false) {
            self.intake.skip(&target, "that it is inactive: here it is like any other");
        }
        self.intake.skip_rest(&target, &record, &[]);
        self.intake.document.nodes.insert(target, traits);
        Ok(())
    }
}

/// The names and descriptions of a group's rights. The API gives objects, the database names.
fn rights_of(group: &mut Record) -> Result<Vec<(String, Option<String>)>> {
    let rights: Vec<Value> = group.read("rights")?.unwrap_or_default();
    let one = |(index, right): (usize, &Value)| {
        let name = json::read::<String>(right.get("name").unwrap_or(right), "right");
        let name = name.map_err(|error| error.in_item(index).in_field("rights"))?;
        Ok((
            name.trim().to_lowercase(),
            right.get("description").and_then(Value::as_str).map(str::to_owned),
        ))
    };
    rights.iter().enumerate().map(one).collect()
}
