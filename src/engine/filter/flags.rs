//! What one column value says about the rows that have it, as bits.
//!
//! The flags of all of a row's values are combined with `|`. If no bit is set, the right is denied.

pub type Flags = u16;

/// The right is held on the row.
pub const ALLOW: Flags = 1;
/// The right may be held, and only the search can tell.
pub const UNDECIDED: Flags = 2;
/// The right is held if the row passes the filter's other parts too: see [`super::intersect`].
pub const ALLOW_SO_FAR: Flags = 4;

/// The bit that says: the right is held if the row meets the filter's nth condition, such as a tag
/// filter. None once the bits have run out.
pub fn of_condition(nth: usize) -> Option<Flags> {
    const FIRST_CONDITION_BIT: u32 = 3;
    ALLOW.checked_shl(FIRST_CONDITION_BIT + nth as u32)
}
