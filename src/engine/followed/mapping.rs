//! Which entry a row of a followed table stands for.

use std::collections::BTreeMap;
use std::rc::Rc;

use serde_json::{Map, Value};

use crate::engine::{Facts, Target, integrity, target};
use crate::model::followed::{GrantRow, Pair};
use crate::model::right::ROOT;
use crate::model::{Catalog, Entry, Error, Key, Kind, Preset, Realm, Result, Spec, json, spec};

/// The arguments of `rights.follow_grants` that give the rows their meaning.
#[derive(Debug)]
pub struct Mapping {
    /// See [`Entry::source`].
    pub source: Rc<str>,
    pub target_kind: Kind,
    pub who_kind: Kind,
    pub to_manage: Option<String>,
    rights: RowRights,
}

#[derive(Debug)]
enum RowRights {
    /// Every row gives these.
    Fixed(Given),
    /// The row's value is a list of names.
    InColumn,
    /// The row's value is looked up here.
    Mapped(BTreeMap<String, Given>),
}

#[derive(Clone, Debug)]
enum Given {
    /// As in `read, create`.
    Names(String),
    Preset(Key),
}

impl Given {
    fn read(value: &Value, argument: &str) -> Result<Self> {
        let preset = value.as_object().filter(|it| it.len() == 1).and_then(|it| it.get("preset"));
        match (value, preset) {
            (Value::String(names), _) => Ok(Self::Names(names.clone())),
            (_, Some(name)) => Ok(Self::Preset(json::read(name, "preset")?)),
            _ => Err(Error::invalid(format!("invalid value in {argument}"))
                .hint("Write right names, as in \"read, create\", or {\"preset\": \"editor\"}.")),
        }
    }
}

impl Mapping {
    /// With neither `right_names` nor a `rights_map`, each row names its rights itself.
    pub fn new(
        source: &str,
        (target_kind, who_kind): (Kind, Kind),
        right_names: Option<String>,
        rights_map: Option<&Value>,
        to_manage: Option<String>,
    ) -> Result<Self> {
        let rights = match (right_names, rights_map) {
            (Some(text), _) if text.trim_start().starts_with('{') => {
                RowRights::Fixed(Given::read(&json::parse(&text, "right_names")?, "right_names")?)
            }
            (Some(names), _) => RowRights::Fixed(Given::Names(names)),
            (None, None) => RowRights::InColumn,
            (None, Some(map)) => {
                let mut read = BTreeMap::new();
                for (value, given) in json::object(map, "rights_map")? {
                    if !given.is_null() && given != "" {
                        let given = Given::read(given, "rights_map")
                            .map_err(|error| error.in_field(value))?;
                        read.insert(value.clone(), given);
                    }
                }
                RowRights::Mapped(read)
            }
        };
        Ok(Self { source: source.into(), target_kind, who_kind, to_manage, rights })
    }

    /// Whether a row with that pair belongs to this mirror, and not to another of the same table.
    pub fn covers(&self, pair: &Pair) -> bool {
        pair.source == self.source
            && pair.target.kind == self.target_kind
            && pair.who.kind == self.who_kind
    }

    fn given_by(&self, row: &GrantRow) -> Option<Given> {
        match &self.rights {
            RowRights::Fixed(given) => Some(given.clone()),
            RowRights::InColumn => row.value.clone().map(Given::Names),
            RowRights::Mapped(map) => map.get(row.value.as_ref()?).cloned(),
        }
    }

    /// Whether the row's value gives rights, so that the row has an entry unless it is an orphan.
    pub fn gives(&self, row: &GrantRow) -> bool {
        match self.given_by(row) {
            Some(Given::Names(names)) => {
                !names.split(',').any(|name| name.trim().eq_ignore_ascii_case(ROOT))
            }
            given => given.is_some(),
        }
    }

    /// The entry that a row stands for in `realm`, if it gives anything. The rights of a preset are
    /// not filled in.
    pub fn entry(&self, catalog: &Catalog, realm: Realm, row: &GrantRow) -> Result<Option<Entry>> {
        let (rights, preset) = match self.given_by(row) {
            None => return Ok(None),
            Some(Given::Names(names)) => {
                (spec::assemble(catalog, realm, &names, &Map::new())?, None)
            }
            Some(Given::Preset(name)) => (Spec::new(), Some(name)),
        };
        let Pair { source, target, who } = row.pair.clone();
        let plain = Entry::new(target, who, rights);
        Ok(Some(Entry { preset, to: row.valid_to, source: Some(source), ..plain }))
    }

    /// Whether a stored entry says what the row does. Their pairs are not compared.
    pub fn stands_for(&self, facts: &dyn Facts, row: &GrantRow, stored: &Entry) -> bool {
        let is_same_in = |realm: Realm| match self.entry(&facts.catalog(), realm, row) {
            Ok(Some(entry)) => {
                (entry.to, &entry.preset) == (stored.to, &stored.preset)
                    && (entry.preset.is_some() || entry.rights == stored.rights)
            }
            _ => false,
        };
        match Target::find(facts, &stored.target) {
            Some(_) => target::realm_of(facts, &stored.target).is_some_and(is_same_in),
            // A table that is not protected at present keeps its entries, and they must still go
            // with their rows.
            None => Realm::ALL.into_iter().any(is_same_in),
        }
    }

    /// Refuses arguments with which rows could not be followed, before any row shows it.
    pub fn check(&self, facts: &dyn Facts) -> Result<()> {
        let any_who = self.who_kind.of(Key::Int(0));
        if !any_who.is_principal() {
            return Err(Error::invalid(format!("who_kind cannot be \"{}\"", self.who_kind.name()))
                .hint("Write user, group, everyone, authenticated or anonymous."));
        }
        let realms = match self.target_kind {
            // The realm of an objecttype depends on the model of its table.
            Kind::Objecttype => vec![Realm::Objecttype, Realm::LevelsObjecttype, Realm::Gated],
            _ => {
                let key = if self.target_kind.is_row() { Key::absent() } else { Key::Int(0) };
                vec![integrity::realm_for_entries(facts, &self.target_kind.of(key))?]
            }
        };
        let check_given = |given: &Given| {
            let mut outcomes = realms.iter().map(|realm| check_in_realm(facts, *realm, given));
            let first = outcomes.next().unwrap_or(Ok(()));
            first.or_else(|error| outcomes.find(Result::is_ok).unwrap_or(Err(error)))
        };
        match &self.rights {
            RowRights::Fixed(given) => check_given(given)?,
            RowRights::InColumn => {}
            RowRights::Mapped(map) => {
                for (value, given) in map {
                    let in_map = format!("rights_map gives it for the value \"{value}\".");
                    check_given(given).map_err(|error| error.detail(in_map))?;
                }
            }
        }
        if let Some(right) = &self.to_manage {
            facts.catalog().known(right).map_err(|error| error.detail("to_manage names it."))?;
        }
        Ok(())
    }
}

fn check_in_realm(facts: &dyn Facts, realm: Realm, given: &Given) -> Result<()> {
    let catalog = facts.catalog();
    let rights = match given {
        Given::Names(names) => spec::assemble(&catalog, realm, names, &Map::new())?,
        Given::Preset(name) => {
            let Preset { rights, .. } =
                facts.preset(name).ok_or_else(|| integrity::unknown_preset(name))?;
            spec::read(&catalog, realm, &json::write(&rights))?
        }
    };
    if rights.contains_key(ROOT) {
        return Err(Error::invalid(format!("a followed table cannot give {ROOT}"))
            .hint("Give it with rights.grant."));
    }
    Ok(())
}
