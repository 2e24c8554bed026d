//! The trailing arguments in which the planner passes a row's bound columns.

use crate::engine::filter::RowValues;
use crate::model::{Error, Result};
use crate::pg::call::Call;
use crate::pg::key_type::ColumnType;
use crate::store::binding::{Binding, BoundValues};

/// Checks that the arguments from `first` on match the bound columns in number and type.
///
/// Any role can make the call by hand, and an argument that is read as the wrong type could crash
/// the server. So this must pass before [`values`] is used on a call.
pub fn check_types(call: &Call, first: usize, binding: &Binding) -> Result<()> {
    let fits =
        |(nth, column_type): (usize, &ColumnType)| column_type.fits(call.type_of(first + nth));
    let types = &binding.column_types;
    if call.count() != first + types.len() || !types.iter().enumerate().all(fits) {
        return Err(Error::invalid(format!(
            "the arguments are not the bound columns of \"{}\"",
            binding.stored.name
        ))
        .hint("Call has_right instead."));
    }
    Ok(())
}

/// The arguments from `first` on, as the values of the bound columns.
#[inline(always)]
pub fn values<'a>(call: &'a Call, first: usize, binding: &'a Binding) -> impl RowValues<'a> {
    BoundValues(move |position| call.value(first + position, *binding.column_types.get(position)?))
}
