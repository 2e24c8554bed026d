//! `rights.catalog`: the rights that can be granted in each realm.

use pgrx::{JsonB, pg_extern};
use serde_json::Value;

use crate::engine::Facts;
use crate::model::{Realm, json};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::store::Reader;

/// The rights of one realm, or without `realm`, an object with those of every realm.
#[pg_extern(sql = false)]
fn catalog(_text: ArgumentCheck, realm: Option<&str>) -> JsonB {
    or_raise(|| {
        let catalog = Reader::of_statement()?.catalog();
        let rights_of = |realm: Realm| json::write(&catalog.public(realm));
        let rights: Value = match realm {
            Some(realm) => rights_of(Realm::parse(realm)?),
            None => Realm::ALL.into_iter().map(|realm| (realm.name(), rights_of(realm))).collect(),
        };
        Ok(JsonB(rights))
    })
}
