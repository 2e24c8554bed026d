//! Refusing NULL in the arguments of a SQL function.

use crate::model::{Error, Result};

/// The value of an argument that cannot be NULL. `name` is the argument's name in SQL.
pub fn required<T>(argument: Option<T>, name: &str) -> Result<T> {
    argument.ok_or_else(|| {
        Error::invalid(format!("the argument \"{name}\" cannot be NULL")).hint(
            "Pass a value. A subquery that finds no row gives NULL, and so does 'kind:' || NULL.",
        )
    })
}

/// The items of an array argument, none of which can be NULL. A NULL array counts as empty.
pub fn required_items(list: Option<Vec<Option<String>>>, name: &str) -> Result<Vec<String>> {
    let null_item = || {
        Error::invalid(format!("the list \"{name}\" cannot hold NULL"))
            .hint("Leave such items out, as with array_remove(…, NULL).")
    };
    list.unwrap_or_default().into_iter().map(|item| item.ok_or_else(null_item)).collect()
}
