//! easydb's standard masks, and what may be created in a collection.

use std::collections::BTreeMap;

use super::Reader;
use crate::formats::foreign::Record;
use crate::model::settings::CreateObject;
use crate::model::{Key, Kind, Ref, Result, Settings};

/// Whether a collection's entries may give `create_in_collection`.
#[derive(Clone, Copy, PartialEq)]
pub enum Uploads {
    AsGiven,
    /// The setting that bounds what is created could not be taken over.
    Closed,
}

impl Reader<'_> {
    pub(super) fn take_settings(
        &mut self,
        target: &Ref,
        record: &mut Record,
    ) -> Result<(Settings, Uploads)> {
        let mut settings = Settings::default();
        let orders: BTreeMap<Key, Vec<Key>> = match target.kind {
            Kind::Pool => record.read("_standard_masks")?.unwrap_or_default(),
            Kind::Objecttype => record
                .read("_standard_masks")?
                .map(|masks| (target.key.clone(), masks))
                .into_iter()
                .collect(),
            _ => BTreeMap::new(),
        };
        for (objecttype, masks) in orders {
            let objecttype = self.name(Kind::Objecttype.of(objecttype));
            if masks.len() > 1 {
                self.intake.skip(
                    target,
                    format!("the order of the masks of {objecttype} after the standard one"),
                );
            }
            if let Some(first) = masks
                .first()
                .filter(|_| self.intake.has_for(target, "a standard mask", &objecttype))
            {
                settings
                    .standard_masks
                    .get_or_insert_default()
                    .insert(objecttype.key, first.clone());
            }
        }
        if target.kind == Kind::Collection {
            let objecttype =
                record.read::<String>("collection.create_object.objecttype")?.map(|name| {
                    self.objecttypes
                        .get(&name)
                        .cloned()
                        .unwrap_or_else(|| Kind::Objecttype.of(Key::new(&name)))
                });
            let pool = record
                .read("collection.create_object.pool_id")?
                .map(|key| self.name(Kind::Pool.of(key)));
            let mask_id = record.read("collection.create_object.mask_id")?;
            if objecttype
                .iter()
                .chain(&pool)
                .all(|needed| self.intake.has_for(target, "create_object", needed))
            {
                let given = CreateObject {
                    objecttype: objecttype.map(|it| it.key),
                    mask_id,
                    pool_id: pool.map(|it| it.key),
                };
                settings.create_object =
                    Some(given).filter(|given| *given != CreateObject::default());
            } else {
                return Ok((settings, Uploads::Closed));
            }
        }
        Ok((settings, Uploads::AsGiven))
    }
}
