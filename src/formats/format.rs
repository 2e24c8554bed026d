//! The names of the formats.

use crate::model::{Error, Result};

/// The `format` argument of `rights.import`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    PgRights,
    Easydb,
    DataGerry,
}

impl Format {
    pub const ALL: [Format; 3] = [Self::PgRights, Self::Easydb, Self::DataGerry];

    pub fn name(self) -> &'static str {
        match self {
            Self::PgRights => "pg_rights",
            Self::Easydb => "easydb",
            Self::DataGerry => "datagerry",
        }
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::ALL
            .into_iter()
            .find(|format| format.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| {
                Error::invalid(format!("unknown format \"{text}\""))
                    .hint("The formats are pg_rights, easydb and datagerry.")
                    .suggest(text, Self::ALL.map(Self::name))
            })
    }
}
