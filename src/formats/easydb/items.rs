//! Finding the items in a file: `{"users": […], "pools": […]}`, or all records in one array. A list
//! may be an array of pages.

use super::parser::EasydbParser;
use crate::formats::foreign::FileItem;
use crate::formats::text::JsonSpan;
use crate::model::Kind;

/// How far below the top of the file items are looked for.
const MAX_NESTING: usize = 6;

/// easydb's word for the type of a record. A record holds its own attributes in a field with the
/// name of its base type, as in `{"pool": {"_id": 2}, "_acl": []}`.
#[derive(Clone, PartialEq)]
pub enum BaseType {
    Node(Kind),
    TagGroup,
    Preset,
}

pub type EasydbItem<'a> = FileItem<'a, BaseType>;

impl BaseType {
    fn named(name: &str) -> Option<Self> {
        match name {
            "taggroup" => Some(Self::TagGroup),
            "right_preset" => Some(Self::Preset),
            _ => Kind::CREATABLE.into_iter().find(|kind| kind.name() == name).map(Self::Node),
        }
    }

    /// The base type of the records in a top-level list of this name.
    fn of_list(name: &str) -> Option<Self> {
        match name {
            "presets" => Some(Self::Preset),
            "tag_groups" => Some(Self::TagGroup),
            _ => Self::named(name.strip_suffix('s')?),
        }
    }

    fn of_record(span: JsonSpan<'_>) -> Option<Self> {
        span.fields()
            .filter(|(_, field)| field.is_object())
            .find_map(|(name, _)| Self::named(&name))
    }
}

impl<'a> EasydbParser<'a> {
    /// Adds to `items` the records in `span`, which is at `path`, `depth` levels below the top.
    pub fn find_items(
        &mut self,
        span: JsonSpan<'a>,
        path: &str,
        depth: usize,
        items: &mut Vec<EasydbItem<'a>>,
    ) {
        self.builder.host.checkpoint();
        if let Some(base_type) = BaseType::of_record(span) {
            if base_type == BaseType::TagGroup
                && depth + 1 < MAX_NESTING
                && let Some((_, tags)) = span.fields().find(|(name, _)| name == "_tags")
            {
                self.find_items(tags, &format!("{path}._tags"), depth + 1, items);
            }
            self.add_to_coverage(&base_type);
            items.push(FileItem { item_type: base_type, span, path: path.to_owned() });
        } else if span.is_array() && depth < MAX_NESTING {
            for (index, element) in span.items().enumerate() {
                self.find_items(element, &format!("{path}[{index}]"), depth + 1, items);
            }
        } else if span.is_object() && depth == 0 {
            for (name, list) in span.fields() {
                self.find_items_in_list(&name, list, items);
            }
        } else {
            self.builder.skip(
                format!("${path}"),
                "it is not a user, group, pool, collection, tag, objecttype or preset",
            );
        }
    }

    fn find_items_in_list(
        &mut self,
        name: &str,
        list: JsonSpan<'a>,
        items: &mut Vec<EasydbItem<'a>>,
    ) {
        let Some(base_type) = BaseType::of_list(name) else {
            self.builder.skip(format!("$.{name}"), "it is not a list that has to do with rights");
            return;
        };
        // An empty list says that there are none, so pruning removes the stored ones.
        if is_empty_array(list) {
            self.add_to_coverage(&base_type);
        }
        if let BaseType::Node(kind) = base_type
            && list.items().any(is_empty_array)
        {
            self.complete_lists.insert(kind);
        }
        self.find_items(list, &format!(".{name}"), 1, items);
    }

    /// Notes that the file lists records of this type, so that pruning applies to them.
    fn add_to_coverage(&mut self, base_type: &BaseType) {
        let coverage = &mut self.builder.coverage;
        match base_type {
            BaseType::Node(kind) => _ = coverage.kinds.insert(kind.clone()),
            BaseType::TagGroup => _ = coverage.kinds.insert(Kind::Tag),
            BaseType::Preset => coverage.presets = true,
        }
    }
}

fn is_empty_array(span: JsonSpan<'_>) -> bool {
    span.is_array() && span.items().next().is_none()
}
