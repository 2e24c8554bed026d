//! The error for a key that pg_rights would store in a bound column, where no value has that key.

use crate::model::{Column, Error, Key};
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;
use crate::store::binding::Binding;

pub fn cannot_hold(binding: &Binding, column: Column, key: &Key) -> Error {
    let name = binding.column_name(column).unwrap_or_default();
    let mut error = Error::invalid(format!("the column \"{name}\" cannot hold the key \"{key}\""));
    let prefixes = &binding.table.prefixes;
    if let Some(prefix) = prefixes.get(column) {
        error = error.detail(format!("Its keys are \"{prefix}\" followed by one of its values."));
    }
    match (binding.key_type(column), prefixes.value(column, key)) {
        (Some(KeyType::Citext { .. }), Some(_)) => error
            .hint("The key of a citext value is its lower-case form, so use a key in lower case."),
        (Some(KeyType::Enum(type_id)), Some(label)) => error.hint(format!(
            "Add the label \"{label}\" with ALTER TYPE {} ADD VALUE.",
            catalogs::type_name(type_id)
        )),
        _ => error.hint(
            "Use a key that the column's type and prefix can hold, or bind a column of type text.",
        ),
    }
}
