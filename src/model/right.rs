//! What a right is: its description, in easydb's JSON format, and the realms in which it can be
//! granted.
//!
//! [`super::catalog`] has an example.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::{check_key_length, check_limit};
use super::{Error, Realm, Result, json};

/// The system right that gives every right on everything.
pub const ROOT: &str = "system.root";
/// The system right to administer the roots, tags, objecttypes, the catalog and system rights.
pub const RIGHTS_MANAGEMENT: &str = "system.rightsmanagement";
/// The JSON name of [`super::Grant::grantable`], which stands among a right's parameters.
pub const GRANTABLE: &str = "_grantable";
/// The most parameters of one right.
pub const MAX_PARAMETERS: usize = 100;

/// A right, or a choice of rights, with the realms in which it can be granted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Definition {
    pub description: Description,
    pub realms: Vec<Realm>,
}

/// What a [`Description`] describes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    #[default]
    Right,
    /// Several rights that a user interface offers as alternatives, such as `read`, `write` and
    /// `delete`. The choice itself cannot be granted.
    Choice,
}

/// The name, parameters and implications of a right, or the rights of a choice.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Description {
    pub name: String,
    #[serde(default, rename = "type")]
    pub form: Form,
    /// A heading under which a user interface may list it. It has nothing to do with groups of
    /// users.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parameters: Vec<Parameter>,
    /// Whether an entry can give it with the flag `_grantable`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub has_grantable: Option<bool>,
    /// The rights of a choice.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rights: Vec<Description>,
    /// The rights that come with this one. easydb's format lacks the field, so `rights.catalog`
    /// leaves it out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub implies: Vec<String>,
}

/// A value that an entry can give together with a right, such as `max_bytes` for `upload_limit`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameter {
    pub name: String,
    #[serde(rename = "type")]
    pub form: ParameterType,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub comment: Option<String>,
    /// Whether an entry must give it a value.
    #[serde(default)]
    pub required: bool,
    /// The least value of an integer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range_from: Option<i64>,
    /// The greatest value of an integer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range_to: Option<i64>,
    /// The allowed values of a text or of a list's strings. For a text, each allows more than the
    /// last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub choices: Option<Vec<String>>,
}

/// The type of a parameter's values. In JSON it is written as in `mask-select`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ParameterType {
    Text,
    Integer,
    Boolean,
    /// A list of masks for each objecttype: `{"photos": [8]}`. A mask is the application's id for a
    /// set of fields.
    MaskSelect,
    /// A list of objecttypes, to whose rows the right is limited.
    ObjecttypeSelect,
    /// A list of pools. The right is limited to the rows in them and in the pools below.
    PoolSelect,
    /// A list of the application's ids for columns.
    ColumnSelect,
    StringList,
}

impl ParameterType {
    /// Whether the parameter says which rows a right is for.
    pub fn selects_rows(self) -> bool {
        matches!(self, Self::ObjecttypeSelect | Self::PoolSelect)
    }
}

/// The name of a right as it is stored: in lower case, and without surrounding spaces.
pub fn normal_name(name: &str) -> Result<String> {
    check_key_length(name.len(), "the name of a right")?;
    Ok(name.trim().to_lowercase())
}

/// Whether a right is on a pool, collection or group itself, and never on its rows or members.
/// "Bag" is easydb's word for such a container.
pub fn is_bag_right(name: &str) -> bool {
    name.starts_with("bag_")
}

impl Definition {
    /// Reads the arguments of `rights.define_right`.
    pub fn read(description: &Value, realms: Vec<Realm>, implies: &[String]) -> Result<Self> {
        let mut description: Description = json::read_object(description, "right description")?;
        if let Some(right) = description.members().iter().find(|it| it.name.trim().ends_with('*')) {
            return Err(bad_name(&right.name).in_field("name"));
        }
        match description.form {
            Form::Right => description.implies.extend_from_slice(implies),
            Form::Choice => description
                .rights
                .iter_mut()
                .for_each(|right| right.implies.extend_from_slice(implies)),
        }
        Self { description, realms }.normalised()
    }

    /// The key under which it is stored: the name of its first right. The name of a choice would
    /// not do, since several choices may have the same.
    pub fn key(&self) -> &str {
        &self.description.members().first().unwrap_or(&self.description).name
    }

    /// Checks all that can be checked without the catalog. It also normalises the names, and sorts
    /// the realms and implications, so that definitions that mean the same are equal.
    pub fn normalised(mut self) -> Result<Self> {
        self.realms.sort();
        self.realms.dedup();
        if self.realms.is_empty() {
            return Err(Error::invalid("a right needs at least one realm")
                .hint("Say where it can be granted, as in realms => '{pool,object}'."));
        }
        let is_system = self.realms.contains(&Realm::System);
        if is_system && self.realms.len() > 1 {
            return Err(Error::invalid("a system right cannot be in other realms too")
                .hint("Define two rights: one for the realm system, and one for the others."));
        }
        if self.realms.contains(&Realm::Gated) {
            return Err(Error::invalid(
                "the realm gated takes no rights beyond its four permissions",
            )
            .hint("Leave that realm out, or define a system right."));
        }
        self.description.normalise(is_system)?;
        Ok(self)
    }
}

impl Description {
    /// The rights that it describes: itself if it is a right, or the rights of a choice.
    pub fn members(&self) -> &[Description] {
        match self.form {
            Form::Right => std::slice::from_ref(self),
            Form::Choice => &self.rights,
        }
    }

    pub fn parameter(&self, name: &str) -> Option<&Parameter> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The description as `rights.catalog` shows it, which is how easydb would return it.
    pub fn public(&self) -> Self {
        Self {
            has_grantable: (self.form == Form::Right).then_some(self.has_grantable == Some(true)),
            rights: self.rights.iter().map(Self::public).collect(),
            implies: Vec::new(),
            ..self.clone()
        }
    }

    fn normalise(&mut self, is_system: bool) -> Result<()> {
        self.name = normal_name(&self.name).map_err(|error| error.in_field("name"))?;
        // Some of DataGerry's rights exist only as wildcards. So an import may define a system
        // right whose name ends in `.*`, if it has nothing but a name and a comment.
        let is_plain = *self
            == Self { name: self.name.clone(), comment: self.comment.clone(), ..Self::default() };
        match self.name.strip_suffix(".*") {
            Some(prefix) if is_system && is_plain => check_name(prefix, false),
            _ => check_name(&self.name, is_system && self.form == Form::Right),
        }
        .map_err(|error| error.in_field("name"))?;
        match self.form {
            Form::Right => self.normalise_right(),
            Form::Choice => self.normalise_choice(is_system),
        }
    }

    fn normalise_right(&mut self) -> Result<()> {
        if !self.rights.is_empty() {
            return Err(Error::invalid("only a choice has rights to choose from")
                .hint("Add \"type\": \"choice\", or leave out \"rights\".")
                .in_field("rights"));
        }
        check_limit(
            self.parameters.len(),
            MAX_PARAMETERS,
            "parameters of a right",
            "Split it into several rights.",
        )?;
        self.implies = self.implies.iter().map(|name| normal_name(name)).collect::<Result<_>>()?;
        self.implies.sort();
        self.implies.dedup();
        for (index, parameter) in self.parameters.iter().enumerate() {
            let repeated =
                self.parameters.iter().take(index).any(|earlier| earlier.name == parameter.name);
            parameter
                .check(repeated)
                .map_err(|error| error.in_item(index).in_field("parameters"))?;
        }
        Ok(())
    }

    fn normalise_choice(&mut self, is_system: bool) -> Result<()> {
        let has_fields_of_a_right = !self.parameters.is_empty()
            || self.has_grantable == Some(true)
            || !self.implies.is_empty();
        if has_fields_of_a_right
            || self.rights.is_empty()
            || self.rights.iter().any(|right| right.form == Form::Choice)
        {
            return Err(
                Error::invalid("a choice holds one or more rights, and nothing else").hint("List the rights in \"rights\", and give parameters and flags to each of those.").under("")
            );
        }
        for (index, right) in self.rights.iter_mut().enumerate() {
            right.normalise(is_system).map_err(|error| error.in_item(index).in_field("rights"))?;
        }
        Ok(())
    }
}

fn bad_name(name: &str) -> Error {
    Error::invalid(format!("\"{name}\" cannot be the name of a right"))
        .hint("Use letters, digits, underscores and hyphens, with dots between words.")
}

fn check_name(name: &str, needs_dot: bool) -> Result<()> {
    let is_word = |word: &str| {
        !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
    };
    if !name.split('.').all(is_word) || name == "all" || name.starts_with('_') {
        return Err(bad_name(name));
    }
    if needs_dot && !name.contains('.') {
        return Err(Error::invalid(format!("system right \"{name}\" needs a dotted name"))
            .hint(format!("Call it app.{name}, say.")));
    }
    Ok(())
}

impl Parameter {
    /// `repeated` is whether an earlier parameter of the right has the same name.
    fn check(&self, repeated: bool) -> Result<()> {
        let ranged = self.range_from.is_some() || self.range_to.is_some();
        let textual = matches!(self.form, ParameterType::Text | ParameterType::StringList);
        let (fault, hint) = if repeated {
            ("is described twice", "Keep one of the two, or rename one.")
        } else if self.name.is_empty() || self.name.starts_with('_') {
            ("needs a name that does not begin with an underscore", "Name it as in \"per_day\".")
        } else if ranged && self.form != ParameterType::Integer {
            (
                "has a range but is not an integer",
                "Give it the type integer, or leave out range_from and range_to.",
            )
        } else if self.range_from.zip(self.range_to).is_some_and(|(from, to)| from > to) {
            ("has an empty range", "Make range_from no greater than range_to.")
        } else if self.choices.as_ref().is_some_and(|choices| choices.is_empty() || !textual) {
            (
                "has no choices, or is not text",
                "List choices only for the types text and string-list, and at least one.",
            )
        } else {
            return Ok(());
        };
        Err(Error::invalid(format!("parameter \"{}\" {fault}", self.name)).hint(hint))
    }
}
