//! Reading a record's settings: its standard masks, and what may be created in a collection.

use std::collections::BTreeMap;

use super::parser::EasydbParser;
use crate::formats::foreign::ForeignRecord;
use crate::model::settings::CreateObject;
use crate::model::{Key, Kind, Ref, Result, Settings};

pub const CREATE_IN_COLLECTION: &str = "create_in_collection";

/// Whether a collection's entries may give [`CREATE_IN_COLLECTION`].
#[derive(Clone, Copy, PartialEq)]
pub enum Uploads {
    Allowed,
    /// The setting `create_object`, which limits what may be created, could not be imported.
    Forbidden,
}

impl EasydbParser<'_> {
    pub fn take_settings(
        &mut self,
        target: &Ref,
        record: &mut ForeignRecord,
    ) -> Result<(Settings, Uploads)> {
        let standard_masks = self.take_standard_masks(target, record)?;
        let mut settings = Settings { standard_masks, ..Settings::default() };
        if target.kind == Kind::Collection {
            let Some(create_object) = self.take_create_object(target, record)? else {
                return Ok((settings, Uploads::Forbidden));
            };
            if create_object != CreateObject::default() {
                settings.create_object = Some(create_object);
            }
        }
        Ok((settings, Uploads::Allowed))
    }

    /// easydb orders all masks of an objecttype, and the first is the standard one. A pool has such
    /// a list for each objecttype.
    fn take_standard_masks(
        &mut self,
        target: &Ref,
        record: &mut ForeignRecord,
    ) -> Result<Option<BTreeMap<Key, Key>>> {
        let lists: BTreeMap<Key, Vec<Key>> = match target.kind {
            Kind::Pool => record.take_as("_standard_masks")?.unwrap_or_default(),
            Kind::Objecttype => match record.take_as("_standard_masks")? {
                Some(masks) => BTreeMap::from([(target.key.clone(), masks)]),
                None => return Ok(None),
            },
            _ => return Ok(None),
        };
        let mut standard_masks = BTreeMap::new();
        for (objecttype, masks) in lists {
            let objecttype = self.resolve(Kind::Objecttype.of(objecttype));
            if masks.len() > 1 {
                self.builder.skip(
                    target,
                    format!("the order of the masks of {objecttype} after the standard one"),
                );
            }
            if let Some(first) = masks.first()
                && self.builder.exists_or_skip(target, "a standard mask", &objecttype)
            {
                standard_masks.insert(objecttype.key, first.clone());
            }
        }
        Ok((!standard_masks.is_empty()).then_some(standard_masks))
    }

    /// None if the setting names an objecttype or a pool that will not exist.
    fn take_create_object(
        &mut self,
        collection: &Ref,
        record: &mut ForeignRecord,
    ) -> Result<Option<CreateObject>> {
        // Here easydb gives an objecttype by its name, and not by its id.
        let name: Option<String> = record.take_as("collection.create_object.objecttype")?;
        let objecttype = name.map(|name| match self.objecttypes_by_name.get(&name) {
            Some(objecttype) => objecttype.clone(),
            None => Kind::Objecttype.of(Key::new(&name)),
        });
        let pool_id = record.take_as("collection.create_object.pool_id")?;
        let pool = pool_id.map(|id| self.resolve(Kind::Pool.of(id)));
        let mask_id = record.take_as("collection.create_object.mask_id")?;
        for needed in objecttype.iter().chain(&pool) {
            if !self.builder.exists_or_skip(collection, "create_object", needed) {
                return Ok(None);
            }
        }
        let (objecttype, pool_id) = (objecttype.map(|it| it.key), pool.map(|it| it.key));
        Ok(Some(CreateObject { objecttype, mask_id, pool_id }))
    }
}
