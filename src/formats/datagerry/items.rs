//! Finding the items in a file: `{"types": …, "groups": …}`, where each list is a whole response of
//! the API or just its results. A list or a response may also stand alone.

use super::parser::DataGerryParser;
use crate::formats::foreign::FileItem;
use crate::formats::text::JsonSpan;
use crate::model::Kind;

/// How far below the top of the file items are looked for.
const MAX_NESTING: usize = 4;

/// The fields of a response that are of no use here, and are not reported as skipped.
const IGNORED_RESPONSE_FIELDS: [&str; 6] =
    ["count", "model", "pager", "pagination", "response_type", "time"];

/// What an endpoint of DataGerry's API lists.
#[derive(Clone, Copy, PartialEq)]
pub enum Resource {
    Type,
    Group,
    User,
    Right,
}

impl Resource {
    /// The resource in a top-level list of this name.
    fn of_list(name: &str) -> Option<Self> {
        match name {
            "types" => Some(Self::Type),
            "groups" => Some(Self::Group),
            "users" => Some(Self::User),
            "rights" => Some(Self::Right),
            _ => None,
        }
    }

    /// Recognises a record that is in no named list, by a field that only one resource has.
    fn of_record(span: JsonSpan<'_>) -> Option<Self> {
        span.fields().find_map(|(name, _)| match name.as_str() {
            "acl" | "render_meta" => Some(Self::Type),
            "rights" => Some(Self::Group),
            "user_name" => Some(Self::User),
            "is_master" => Some(Self::Right),
            _ => None,
        })
    }

    /// The kind of node that a record becomes. A right becomes none.
    pub fn kind(self) -> Option<Kind> {
        match self {
            Self::Type => Some(Kind::Objecttype),
            Self::Group => Some(Kind::Group),
            Self::User => Some(Kind::User),
            Self::Right => None,
        }
    }
}

/// What a response of the API says about its results.
pub struct ApiResponse<'a> {
    pub resource: Resource,
    /// How many results there are on all pages.
    pub total: Option<u64>,
    /// The parameters of the request, which the response repeats.
    pub parameters: Option<JsonSpan<'a>>,
    pub path: String,
}

/// The items of a file, and the responses that they came in.
#[derive(Default)]
pub struct FileContents<'a> {
    pub items: Vec<FileItem<'a, Resource>>,
    pub responses: Vec<ApiResponse<'a>>,
}

impl<'a> DataGerryParser<'a> {
    /// Adds to `contents` what is in `span`, which is at `path`, `depth` levels below the top.
    /// `listed` is the resource of the named list that `span` is in, if any.
    pub fn find_items(
        &mut self,
        span: JsonSpan<'a>,
        listed: Option<Resource>,
        path: &str,
        depth: usize,
        contents: &mut FileContents<'a>,
    ) {
        self.builder.host.checkpoint();
        let has_any =
            |names: &[&str]| span.fields().any(|(name, _)| names.contains(&name.as_str()));
        if span.is_array() && depth < MAX_NESTING {
            if let Some(resource) = listed {
                self.add_to_coverage(resource);
            }
            for (index, element) in span.items().enumerate() {
                self.find_items(element, listed, &format!("{path}[{index}]"), depth + 1, contents);
            }
        } else if has_any(&["results", "result"]) && depth < MAX_NESTING {
            self.find_items_in_response(span, listed, path, depth, contents);
        } else if depth == 0 && span.is_object() && !has_any(&["public_id"]) {
            for (name, list) in span.fields() {
                match Resource::of_list(&name) {
                    Some(resource) => {
                        self.find_items(list, Some(resource), &format!(".{name}"), 1, contents)
                    }
                    None => self
                        .builder
                        .skip(format!("$.{name}"), "it is not types, groups, users or rights"),
                }
            }
        } else if let Some(resource) = listed.or_else(|| Resource::of_record(span)) {
            self.add_to_coverage(resource);
            contents.items.push(FileItem { item_type: resource, span, path: path.to_owned() });
        } else {
            self.builder.skip(format!("${path}"), "it is not a type, group, user or right");
        }
    }

    fn find_items_in_response(
        &mut self,
        response: JsonSpan<'a>,
        listed: Option<Resource>,
        path: &str,
        depth: usize,
        contents: &mut FileContents<'a>,
    ) {
        let first_result = contents.items.len();
        let (mut total, mut parameters) = (None, None);
        for (name, field) in response.fields() {
            match name.as_str() {
                "results" | "result" => {
                    self.find_items(field, listed, &format!("{path}.{name}"), depth + 1, contents);
                }
                "total" => total = read_total(field),
                "parameters" => parameters = Some(field),
                other if IGNORED_RESPONSE_FIELDS.contains(&other) => {}
                other => {
                    self.builder.skip(format!("${path}.{other}"), "it is not part of a response");
                }
            }
        }
        if let Some(resource) = listed.or(contents.items.get(first_result).map(|it| it.item_type)) {
            contents.responses.push(ApiResponse {
                resource,
                total,
                parameters,
                path: path.to_owned(),
            });
        }
    }

    /// Notes that the file lists this resource, so that pruning applies to it.
    fn add_to_coverage(&mut self, resource: Resource) {
        if let Some(kind) = resource.kind() {
            self.builder.coverage.kinds.insert(kind);
        }
    }
}

/// Reads a number, or a string that holds one.
fn read_total(field: JsonSpan<'_>) -> Option<u64> {
    field.parse().ok()?.to_string().trim_matches('"').parse().ok()
}
