//! The argument that says what a question is about: a whole row, or a reference as text.

use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};

use crate::engine::Target;
use crate::engine::filter::RowValues;
use crate::model::{Code, Error, Result};
use crate::pg::call::{Call, CompositeValue, RowArgument};
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;
use crate::store::binding::BoundValues;
use crate::store::context::CheckContext;
use crate::store::own_work;
use crate::store::registry::{self, BoundRelation};

pub enum TargetArg<'a> {
    Row(Rc<BoundRelation>, CompositeValue),
    Reference(&'a str),
    Null,
}

impl<'a> TargetArg<'a> {
    /// Reads the argument at `position`. It is an error if that is neither text nor of the row type
    /// of a protected table.
    pub fn read(call: &'a Call, position: usize, context: &CheckContext) -> Result<Self> {
        let registry = &context.reader.registry;
        match call.record(position) {
            RowArgument::Row(table, record) => Ok(Self::Row(registry.protected(table)?, record)),
            RowArgument::Null(table) => {
                if let Some(table) = table {
                    registry.protected(table)?;
                }
                Ok(Self::Null)
            }
            RowArgument::Other(Oid::INVALID) => Ok(Self::Null),
            RowArgument::Other(type_id) if KeyType::of(type_id) == Some(KeyType::Text) => {
                Ok(call.text(position)?.map_or(Self::Null, Self::Reference))
            }
            RowArgument::Other(pg_sys::RECORDOID) => Err(registry::not_protected("record")),
            RowArgument::Other(type_id) => Err(Error::new(
                Code::Unknown,
                format!(
                    "a value of type {} is not a row of a protected table",
                    catalogs::type_name(type_id)
                ),
            )
            .hint("Pass a row, as in photos.*, or a reference, as in 'photos:' || id.")),
        }
    }

    /// None for NULL, for a row whose key is NULL, and for a reference to what does not exist.
    pub fn target(&self, context: &CheckContext) -> Result<Option<Target>> {
        Ok(match self {
            Self::Row(bound_relation, record) => {
                bound_relation.binding.row(&record_values(bound_relation, record)).map(Target::from)
            }
            Self::Reference(text) => {
                Target::find(&context.reader, &context.reader.registry.reference(text)?)
            }
            Self::Null => None,
        })
    }
}

/// As [`CheckContext::about`], for the row or reference that is the last argument of a call.
pub fn context_for(call: &Call) -> Result<Rc<CheckContext>> {
    let context = CheckContext::now()?;
    if !own_work::has_inserted() {
        return Ok(context);
    }
    match TargetArg::read(call, call.count() - 1, &context)? {
        TargetArg::Row(bound_relation, record) => {
            let binding = &bound_relation.binding;
            let row = binding.row(&record_values(&bound_relation, &record));
            let may_be_new = own_work::has_written(binding.relation)
                && row.is_some_and(|row| context.lacks_row(&row));
            if may_be_new { context.with_own_work().map(Rc::new) } else { Ok(context) }
        }
        TargetArg::Reference(text) => CheckContext::about(Some(text)),
        TargetArg::Null => Ok(context),
    }
}

/// The values of the bound columns in a whole row.
pub fn record_values<'a>(
    bound_relation: &'a BoundRelation,
    record: &'a CompositeValue,
) -> impl RowValues<'a> {
    BoundValues(|position| {
        record.value(
            *bound_relation.numbers.get(position)?,
            *bound_relation.binding.column_types.get(position)?,
        )
    })
}
