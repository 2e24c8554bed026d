//! What the parameters of a right mean: what they cover, and how two sets of them combine.

use serde_json::{Value, json};

use super::{Facts, Target, reach, target};
use crate::model::error::within;
use crate::model::right::{Parameter, ParameterType};
use crate::model::{Key, Kind, Params, Ref, Result, Row, json, spec};

const VERSIONS: &str = "versions";
const STANDARD: &str = "standard";
const UPLOAD: &str = "asset_upload";
/// A file passes by either of these.
const FILE_FILTERS: [&str; 2] = ["classes", "extensions"];
/// The most combinations of list items in one question.
const MAX_CASES: usize = 100_000;

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The lists among `params` that choose rows. One that stands for all rows is left out.
pub fn selectors(
    facts: &dyn Facts,
    right: &str,
    params: &Params,
) -> Vec<(ParameterType, Vec<Key>)> {
    let selector = |(name, ids): (&String, &Value)| {
        let form = facts.catalog().parameter(right, name)?.form;
        (form.selects_rows() && !selects_all(right, ids)).then(|| (form, spec::ids(ids)))
    };
    params.iter().filter_map(selector).collect()
}

fn selects_all(right: &str, ids: &Value) -> bool {
    items(ids).is_empty() && matches!(right, "link" | "unlink")
}

pub fn selects(facts: &dyn Facts, form: ParameterType, ids: &[Key], row: &Row) -> bool {
    match form {
        ParameterType::PoolSelect => {
            target::pool_of(facts, row).is_some_and(|pool| covers_pool(facts, ids, &pool))
        }
        _ => target::objecttype_of(facts, row)
            .is_some_and(|objecttype| ids.contains(&objecttype.key)),
    }
}

fn covers_pool(facts: &dyn Facts, ids: &[Key], pool: &Ref) -> bool {
    reach::lineage(facts, pool).iter().any(|above| ids.contains(&above.key))
}

/// Whether a right has parameters other than those that choose rows.
pub fn has_terms(facts: &dyn Facts, right: &str) -> bool {
    facts.catalog().parameters(right).any(|parameter| !parameter.form.selects_rows())
}

/// The parameters of one right, on one target.
pub struct Terms<'a> {
    facts: &'a dyn Facts,
    right: &'a str,
    /// The pool that standard masks are looked up from.
    pool: Option<Ref>,
}

impl<'a> Terms<'a> {
    pub fn new(facts: &'a dyn Facts, right: &'a str, target: &Target) -> Self {
        let pool = match target.row() {
            Some(row) => target::pool_of(facts, row),
            None => Some(target.reference()).filter(|node| node.kind == Kind::Pool),
        };
        Self { facts, right, pool }
    }

    /// An implied right keeps parameters that it does not describe itself.
    fn described(&self, name: &str) -> Option<Parameter> {
        let catalog = self.facts.catalog();
        catalog
            .parameter(self.right, name)
            .or_else(|| catalog.names().find_map(|it| catalog.parameter(it, name)))
            .cloned()
    }

    fn is_file_filter(&self, name: &str) -> bool {
        self.right == UPLOAD && FILE_FILTERS.contains(&name)
    }

    /// Whether `params` set no bound by this parameter.
    fn is_open(&self, parameter: &Parameter, params: &Params) -> bool {
        let empty = |name: &str| params.get(name).is_none_or(|list| items(list).is_empty());
        match parameter.form {
            ParameterType::ColumnSelect => empty(&parameter.name),
            form if form.selects_rows() => {
                params.get(&parameter.name).is_none_or(|ids| selects_all(self.right, ids))
            }
            _ if self.is_file_filter(&parameter.name) => FILE_FILTERS.into_iter().all(empty),
            _ => self.right == UPLOAD && parameter.name == "limit" && !params.contains_key("limit"),
        }
    }

    /// `mask`, or the mask that it stands for if it is `"standard"` and one is set.
    fn mask(&self, objecttype: &str, mask: &Value) -> Value {
        let objecttype = Kind::Objecttype.of(Key::new(objecttype));
        let standard = || {
            let pools = self.pool.iter().flat_map(|pool| reach::lineage(self.facts, pool));
            let set_on = |holder: Ref| {
                self.facts.settings(&holder)?.standard_masks.as_ref()?.get(&objecttype.key).cloned()
            };
            pools.chain([objecttype.clone()]).find_map(set_on)
        };
        (mask == STANDARD)
            .then(standard)
            .flatten()
            .map_or_else(|| mask.clone(), |id| json::write(&id))
    }

    /// `params` with each standard mask named.
    pub fn resolved(&self, params: &Params) -> Params {
        let masks = |(objecttype, ids): (&String, &Value)| {
            let ids = items(ids).iter().map(|mask| self.mask(objecttype, mask)).collect();
            (objecttype.clone(), Value::Array(spec::distinct(ids)))
        };
        let resolve = |value: &Value| {
            value.as_object().map_or_else(|| value.clone(), |it| it.iter().map(masks).collect())
        };
        params.iter().map(|(name, value)| (name.clone(), resolve(value))).collect()
    }

    /// The place of a value among those of its parameter, where they go from worst to best.
    fn rank(&self, parameter: &Parameter, value: &Value) -> Option<i64> {
        let place = |order: &[String]| order.iter().position(|it| value == it)?.try_into().ok();
        match parameter.form {
            ParameterType::Integer => value.as_i64(),
            ParameterType::Boolean => value.as_bool().map(i64::from),
            ParameterType::Text => place(parameter.choices.as_ref()?),
            _ if parameter.name == VERSIONS => {
                place(self.facts.settings(&Ref::SYSTEM)?.asset_versions.as_ref()?)
            }
            _ => None,
        }
    }

    fn at_least(&self, parameter: &Parameter, held: &Value, asked: &Value) -> bool {
        held == asked
            || self
                .rank(parameter, held)
                .zip(self.rank(parameter, asked))
                .is_some_and(|(held, asked)| held >= asked)
    }

    /// Whether `held` goes as far as `asked`, in one parameter.
    fn reaches(&self, parameter: &Parameter, held: &Params, asked: &Value) -> bool {
        if self.is_open(parameter, held) || *asked == Value::Bool(false) {
            return true;
        }
        let held = held.get(&parameter.name).unwrap_or(&Value::Null);
        match (parameter.form, asked) {
            (ParameterType::PoolSelect, _) => spec::ids(asked)
                .into_iter()
                .all(|pool| covers_pool(self.facts, &spec::ids(held), &Kind::Pool.of(pool))),
            (_, Value::Array(asked)) => asked
                .iter()
                .all(|it| items(held).iter().any(|held| self.at_least(parameter, held, it))),
            (_, Value::Object(asked)) => asked.iter().all(|(objecttype, masks)| {
                items(masks)
                    .iter()
                    .all(|mask| held.get(objecttype).is_some_and(|held| items(held).contains(mask)))
            }),
            _ => self.at_least(parameter, held, asked),
        }
    }

    /// Whether `held` covers one of the [`Terms::cases`] of a question.
    pub fn covers(&self, held: &Params, case: &Params) -> bool {
        let reaches = |(name, asked): (&String, &Value)| {
            self.described(name).is_some_and(|it| self.reaches(&it, held, asked))
        };
        let (file, rest): (Vec<_>, Vec<_>) =
            case.iter().partition(|(name, _)| self.is_file_filter(name));
        rest.into_iter().all(reaches) && (file.is_empty() || file.into_iter().any(reaches))
    }

    /// Whether `held` covers everything that `other` does, row selectors apart.
    pub fn includes(&self, held: &Params, other: &Params) -> bool {
        self.facts.catalog().parameters(self.right).filter(|it| !it.form.selects_rows()).all(
            |parameter| match other.get(&parameter.name) {
                _ if self.is_open(parameter, other) => self.is_open(parameter, held),
                Some(value) => self.reaches(parameter, held, value),
                None => true,
            },
        )
    }

    /// A question, split so that each part names one item of each list.
    pub fn cases(&self, question: &Params) -> Result<Vec<Params>> {
        let mut cases = vec![Params::new()];
        for (name, value) in self.resolved(question) {
            let parts: Vec<Value> = match value {
                Value::Array(list) => list.into_iter().map(|item| json!([item])).collect(),
                Value::Object(masks) => masks
                    .iter()
                    .flat_map(|(of, ids)| items(ids).iter().map(move |id| json!({of: [id]})))
                    .collect(),
                single => vec![single],
            };
            if !parts.is_empty() {
                within(
                    cases.len().saturating_mul(parts.len()),
                    MAX_CASES,
                    "combinations in a question",
                )?;
                let with = |case: &Params, part: &Value| {
                    case.clone().into_iter().chain([(name.clone(), part.clone())]).collect()
                };
                cases = cases
                    .iter()
                    .flat_map(|case| parts.iter().map(|part| with(case, part)))
                    .collect();
            }
        }
        Ok(cases)
    }

    /// The sum of two: lists unite, and the better value wins.
    pub fn join(&self, one: &Params, other: &Params) -> Params {
        let unite = |one: &Value, other: &Value| {
            Value::Array(spec::distinct([items(one), items(other)].concat()))
        };
        let mut sum = one.clone();
        for (name, value) in other {
            let joined = match (sum.remove(name), value, self.described(name)) {
                (Some(Value::Object(mut masks)), Value::Object(more), _) => {
                    for (objecttype, ids) in more {
                        let united = unite(masks.get(objecttype).unwrap_or(&Value::Null), ids);
                        masks.insert(objecttype.clone(), united);
                    }
                    Value::Object(masks)
                }
                (Some(first), Value::Array(_), _) => unite(&first, value),
                (Some(first), _, Some(parameter)) if !self.at_least(&parameter, value, &first) => {
                    first
                }
                _ => value.clone(),
            };
            sum.insert(name.clone(), joined);
        }
        sum.retain(|name, _| {
            self.described(name).is_none_or(|it| self.is_open(&it, one) == self.is_open(&it, other))
        });
        sum
    }

    /// What both cover, if they have anything in common.
    fn meet(&self, given: &Params, held: &Params) -> Option<Params> {
        let (mut common, held) = (self.resolved(given), self.resolved(held));
        let given = common.clone();
        let mut files = None;
        for parameter in
            self.facts.catalog().parameters(self.right).filter(|it| !it.form.selects_rows())
        {
            let name = &parameter.name;
            let value = match (given.get(name), held.get(name)) {
                _ if self.is_open(parameter, &held) => continue,
                (_, bound) if self.is_open(parameter, &given) => bound.cloned(),
                (Some(Value::Array(one)), other) => {
                    let both = |item: &&Value| {
                        [&given, &held].iter().all(|it| self.reaches(parameter, it, &json!([item])))
                    };
                    let shared: Vec<_> = one
                        .iter()
                        .chain(other.map_or(&[][..], items))
                        .filter(both)
                        .cloned()
                        .collect();
                    if self.is_file_filter(name) {
                        files = Some(files.unwrap_or(false) || !shared.is_empty());
                    } else if shared.is_empty()
                        && !one.is_empty()
                        && (parameter.required || parameter.form == ParameterType::ColumnSelect)
                    {
                        return None;
                    }
                    Some(Value::Array(spec::distinct(shared)))
                }
                (Some(Value::Object(masks)), _) => {
                    let shared = |(of, ids): (&String, &Value)| {
                        let kept = items(ids)
                            .iter()
                            .filter(|id| self.reaches(parameter, &held, &json!({of: [id]})));
                        (of.clone(), kept.cloned().collect::<Value>())
                    };
                    Some(masks.iter().map(shared).collect())
                }
                (Some(one), Some(other)) if self.at_least(parameter, other, one) => {
                    Some(one.clone())
                }
                (Some(one), Some(other)) if self.at_least(parameter, one, other) => {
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
        (files != Some(false)).then_some(common)
    }
}

/// As much of `given` as `held` covers too, on `row`.
pub fn meet(
    facts: &dyn Facts,
    right: &str,
    row: &Row,
    given: &Params,
    held: &Params,
) -> Option<Params> {
    Terms { facts, right, pool: target::pool_of(facts, row) }.meet(given, held)
}
