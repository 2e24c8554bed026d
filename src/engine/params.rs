//! What the parameters of a right mean: which requests they cover, and how two sets of them combine.
//!
//! A parameter limits a right, as in `asset_download` for certain versions, or `mask` for certain
//! masks. The parameters that choose rows are tested during the search, in [`super::conditions`].

use serde_json::{Value, json};

use super::{Facts, Target, conditions, inherit, target};
use crate::model::error::check_limit;
use crate::model::right::{Parameter, ParameterType};
use crate::model::{Key, Kind, Params, Ref, Result, Row, json, spec};

/// The parameter whose values are ordered by the system's setting `asset_versions`.
const VERSIONS: &str = "versions";
/// In a list of masks, this stands for the standard mask of the row's pool or objecttype.
const STANDARD_MASK: &str = "standard";
const UPLOAD: &str = "asset_upload";
/// The parameters of [`UPLOAD`] that say which files it is for. A file needs to match only one.
const FILE_FILTERS: [&str; 2] = ["classes", "extensions"];
/// The most combinations of list items in one question.
const MAX_COMBINATIONS: usize = 100_000;

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Whether a right has parameters other than those that choose rows.
pub fn has_limiting_params(facts: &dyn Facts, right: &str) -> bool {
    facts.catalog().parameters(right).any(|parameter| !parameter.form.selects_rows())
}

/// Compares and combines the parameters of one right, on one target.
pub struct ParamRules<'a> {
    facts: &'a dyn Facts,
    right: &'a str,
    /// The pool from which standard masks are looked up.
    pool: Option<Ref>,
}

impl<'a> ParamRules<'a> {
    pub fn new(facts: &'a dyn Facts, right: &'a str, target: &Target) -> Self {
        match target.row() {
            Some(row) => Self::for_row(facts, right, row),
            None => {
                let pool = Some(target.reference()).filter(|node| node.kind == Kind::Pool);
                Self { facts, right, pool }
            }
        }
    }

    pub fn for_row(facts: &'a dyn Facts, right: &'a str, row: &Row) -> Self {
        // A right with parameters is asked of a child row's parent.
        if let Some(parent) = facts.parent_row(row) {
            return Self::for_row(facts, right, &parent);
        }
        Self { facts, right, pool: target::pool_of(facts, row) }
    }

    /// The description of a parameter. A right that is held by implication comes with the
    /// parameters of the implying right, so other rights' descriptions are consulted too.
    fn parameter(&self, name: &str) -> Option<Parameter> {
        let catalog = self.facts.catalog();
        catalog
            .parameter(self.right, name)
            .or_else(|| catalog.names().find_map(|other| catalog.parameter(other, name)))
            .cloned()
    }

    fn is_file_filter(&self, name: &str) -> bool {
        self.right == UPLOAD && FILE_FILTERS.contains(&name)
    }

    /// Whether `params` allow every value of this parameter, by leaving it out or empty.
    fn is_unlimited(&self, parameter: &Parameter, params: &Params) -> bool {
        let is_empty = |name: &str| params.get(name).is_none_or(|list| items(list).is_empty());
        match parameter.form {
            ParameterType::ColumnSelect => is_empty(&parameter.name),
            form if form.selects_rows() => params
                .get(&parameter.name)
                .is_none_or(|ids| conditions::selects_all_rows(self.right, ids)),
            _ if self.is_file_filter(&parameter.name) => FILE_FILTERS.into_iter().all(is_empty),
            _ => self.right == UPLOAD && parameter.name == "limit" && !params.contains_key("limit"),
        }
    }

    /// The standard mask for an objecttype: that of the nearest pool that sets one, or else its own.
    fn standard_mask(&self, objecttype: &str) -> Option<Key> {
        let objecttype = Kind::Objecttype.of(Key::new(objecttype));
        let set_on = |holder: Ref| {
            self.facts.settings(&holder)?.standard_masks.as_ref()?.get(&objecttype.key).cloned()
        };
        let pools = self.pool.iter().flat_map(|pool| inherit::lineage(self.facts, pool));
        pools.chain([objecttype.clone()]).find_map(set_on)
    }

    /// `params`, with each `"standard"` in a list of masks replaced by the mask that it stands for.
    /// Where no standard mask is set, the word stays.
    pub fn with_standard_masks_named(&self, params: &Params) -> Params {
        let named = |objecttype: &str, mask: &Value| {
            let standard =
                if mask == STANDARD_MASK { self.standard_mask(objecttype) } else { None };
            standard.map_or_else(|| mask.clone(), |id| json::write(&id))
        };
        let named_list = |(objecttype, masks): (&String, &Value)| {
            let masks = items(masks).iter().map(|mask| named(objecttype, mask)).collect();
            (objecttype.clone(), Value::Array(spec::distinct(masks)))
        };
        // Only a parameter of masks is a JSON object: it maps objecttypes to lists.
        let named_value = |value: &Value| match value.as_object() {
            Some(lists) => lists.iter().map(named_list).collect(),
            None => value.clone(),
        };
        params.iter().map(|(name, value)| (name.clone(), named_value(value))).collect()
    }

    /// For a parameter whose values are ordered, a number that is higher for a value that allows more.
    fn rank(&self, parameter: &Parameter, value: &Value) -> Option<i64> {
        let rank_in = |order: &[String]| order.iter().position(|it| value == it)?.try_into().ok();
        match parameter.form {
            ParameterType::Integer => value.as_i64(),
            ParameterType::Boolean => value.as_bool().map(i64::from),
            ParameterType::Text => rank_in(parameter.choices.as_ref()?),
            _ if parameter.name == VERSIONS => {
                rank_in(self.facts.settings(&Ref::SYSTEM)?.asset_versions.as_ref()?)
            }
            _ => None,
        }
    }

    fn is_at_least(&self, parameter: &Parameter, held: &Value, asked: &Value) -> bool {
        held == asked
            || match (self.rank(parameter, held), self.rank(parameter, asked)) {
                (Some(held), Some(asked)) => held >= asked,
                _ => false,
            }
    }

    /// Whether `held` covers the value `asked` of one parameter.
    fn covers_value(&self, parameter: &Parameter, held: &Params, asked: &Value) -> bool {
        if self.is_unlimited(parameter, held) || *asked == Value::Bool(false) {
            return true;
        }
        let held = held.get(&parameter.name).unwrap_or(&Value::Null);
        match (parameter.form, asked) {
            (ParameterType::PoolSelect, _) => spec::ids(asked).into_iter().all(|pool| {
                conditions::selects_pool(self.facts, &spec::ids(held), &Kind::Pool.of(pool))
            }),
            (_, Value::Array(asked)) => asked
                .iter()
                .all(|item| items(held).iter().any(|held| self.is_at_least(parameter, held, item))),
            (_, Value::Object(asked)) => asked.iter().all(|(objecttype, masks)| {
                let held = held.get(objecttype).map_or(&[][..], items);
                items(masks).iter().all(|mask| held.contains(mask))
            }),
            _ => self.is_at_least(parameter, held, asked),
        }
    }

    /// Whether `held` covers one of the [`Self::combinations`] of a question.
    pub fn covers(&self, held: &Params, combination: &Params) -> bool {
        let is_covered = |(name, asked): (&String, &Value)| {
            self.parameter(name).is_some_and(|it| self.covers_value(&it, held, asked))
        };
        let (file, rest): (Vec<_>, Vec<_>) =
            combination.iter().partition(|(name, _)| self.is_file_filter(name));
        rest.into_iter().all(is_covered) && (file.is_empty() || file.into_iter().any(is_covered))
    }

    /// Whether `held` covers everything that `other` does. Row selectors are not compared.
    pub fn includes(&self, held: &Params, other: &Params) -> bool {
        let includes = |parameter: &Parameter| match other.get(&parameter.name) {
            _ if self.is_unlimited(parameter, other) => self.is_unlimited(parameter, held),
            Some(value) => self.covers_value(parameter, held, value),
            None => true,
        };
        let catalog = self.facts.catalog();
        catalog.parameters(self.right).filter(|it| !it.form.selects_rows()).all(includes)
    }

    /// Splits a question into all combinations that have one item of each of its lists.
    pub fn combinations(&self, question: &Params) -> Result<Vec<Params>> {
        let mut combinations = vec![Params::new()];
        for (name, value) in self.with_standard_masks_named(question) {
            let choices: Vec<Value> = match value {
                Value::Array(list) => list.into_iter().map(|item| json!([item])).collect(),
                Value::Object(masks) => masks
                    .iter()
                    .flat_map(|(of, ids)| items(ids).iter().map(move |id| json!({of: [id]})))
                    .collect(),
                single => vec![single],
            };
            if choices.is_empty() {
                continue;
            }
            let count = combinations.len().saturating_mul(choices.len());
            check_limit(
                count,
                MAX_COMBINATIONS,
                "combinations in a question",
                "Ask in several calls, with shorter lists.",
            )?;
            for shorter in std::mem::take(&mut combinations) {
                for choice in &choices {
                    let mut longer = shorter.clone();
                    longer.insert(name.clone(), choice.clone());
                    combinations.push(longer);
                }
            }
        }
        Ok(combinations)
    }

    /// What two grants give together: lists are united, and of two ordered values the higher wins.
    pub fn union(&self, one: &Params, other: &Params) -> Params {
        let unite = |one: &Value, other: &Value| {
            Value::Array(spec::distinct([items(one), items(other)].concat()))
        };
        let mut union = one.clone();
        for (name, value) in other {
            let united = match (union.remove(name), value, self.parameter(name)) {
                (Some(Value::Object(mut masks)), Value::Object(more), _) => {
                    for (objecttype, ids) in more {
                        let united = unite(masks.get(objecttype).unwrap_or(&Value::Null), ids);
                        masks.insert(objecttype.clone(), united);
                    }
                    Value::Object(masks)
                }
                (Some(first), Value::Array(_), _) => unite(&first, value),
                (Some(first), _, Some(its)) if !self.is_at_least(&its, value, &first) => first,
                _ => value.clone(),
            };
            union.insert(name.clone(), united);
        }
        // If just one of the two has no limit in a parameter, the other's limit must go.
        union.retain(|name, _| {
            self.parameter(name)
                .is_none_or(|it| self.is_unlimited(&it, one) == self.is_unlimited(&it, other))
        });
        union
    }

    /// As much of `given` as `held` covers too. None if that leaves nothing of the right.
    pub fn intersection(&self, given: &Params, held: &Params) -> Option<Params> {
        let given = self.with_standard_masks_named(given);
        let held = self.with_standard_masks_named(held);
        let mut common = given.clone();
        // None until two file filters have been compared.
        let mut has_files_in_common = None;
        let catalog = self.facts.catalog();
        for parameter in catalog.parameters(self.right).filter(|it| !it.form.selects_rows()) {
            let name = &parameter.name;
            let value = match (given.get(name), held.get(name)) {
                _ if self.is_unlimited(parameter, &held) => continue,
                (_, limit) if self.is_unlimited(parameter, &given) => limit.cloned(),
                (Some(Value::Array(list)), _) => {
                    let shared = self.items_in_common(parameter, &given, &held);
                    // An emptied list of columns would mean all columns, so the right goes instead.
                    let needs_an_item =
                        parameter.required || parameter.form == ParameterType::ColumnSelect;
                    if self.is_file_filter(name) {
                        *has_files_in_common.get_or_insert(false) |= !shared.is_empty();
                    } else if shared.is_empty() && !list.is_empty() && needs_an_item {
                        return None;
                    }
                    Some(Value::Array(shared))
                }
                (Some(Value::Object(masks)), _) => {
                    let shared = |(of, ids): (&String, &Value)| {
                        let is_held =
                            |id: &&Value| self.covers_value(parameter, &held, &json!({of: [id]}));
                        (of.clone(), items(ids).iter().filter(is_held).cloned().collect::<Value>())
                    };
                    Some(masks.iter().map(shared).collect())
                }
                (Some(one), Some(other)) if self.is_at_least(parameter, other, one) => {
                    Some(one.clone())
                }
                (Some(one), Some(other)) if self.is_at_least(parameter, one, other) => {
                    Some(other.clone())
                }
                (Some(_), _) if parameter.required => return None,
                _ => None,
            };
            match value {
                Some(value) => common.insert(name.clone(), value),
                None => common.remove(name),
            };
        }
        (has_files_in_common != Some(false)).then_some(common)
    }

    /// The items of either list that both cover. Where items are ordered, as versions are, a list
    /// covers items that it does not name.
    fn items_in_common(&self, parameter: &Parameter, one: &Params, other: &Params) -> Vec<Value> {
        let both = [one, other];
        let named = both.iter().filter_map(|params| params.get(&parameter.name)).flat_map(items);
        let is_in_both = |item: &&Value| {
            both.iter().all(|params| self.covers_value(parameter, params, &json!([item])))
        };
        spec::distinct(named.filter(is_in_both).cloned().collect())
    }
}
