//! `rights.rename` and `rights.reassign`: the two changes that also update the application's own rows.
//!
//! Each takes these steps. An error at any of them undoes all.
//!
//! 1. It checks that the caller is an administrator, so that nobody else can have tables locked.
//! 2. It locks every table that it may have to update against other writers ([`columns`]). A writer of a
//!    row takes no lock on the user or pool that the row names, so nothing less would keep it out.
//! 3. It locks the nodes, and checks the caller again.
//! 4. It changes what pg_rights stores.
//! 5. It updates the rows as their tables' owners, and checks that all have arrived ([`rewrite`]).

mod columns;
mod reassign;
mod rename;
mod rewrite;
