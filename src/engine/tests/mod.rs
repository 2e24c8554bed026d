//! The rules in docs/, one test for each, on the facts in [`super::memory`].
//!
//! A test's name states its rule. A new test should show both a case that the rule lets through and
//! one that it stops. `cargo test --no-default-features --lib` runs them all without PostgreSQL.
//!
//! | Module | Tests |
//! |---|---|
//! | `principals`, `implications` | who an entry is for, and which rights it gives, in any model |
//! | `realms`, `levels`, `gated` | who holds what in each model, and who may write its rows |
//! | `child` | the same for child tables |
//! | `requirements` | which rights count only together with another |
//! | `upserts` | when an upsert whose proposed row is refused may still update another |
//! | `prefixes` | which keys the values of a column with a prefix name |
//! | `changes` | who may change anything else, and what nobody may store |
//! | `managers` | who is left to manage a target after a change |
//! | `rename` | what follows a key when it is renamed |
//! | `reports` | `explain`, `access`, `who_can`, `visible` and `tree` |
//! | `filter` | what a filter decides alone, for how long, and at what cost |
//! | `agreement` | that filters, `who_can` and `visible` agree with the search, in generated worlds |

mod agreement;
mod changes;
mod child;
mod filter;
mod gated;
mod implications;
mod levels;
mod managers;
mod prefixes;
mod prelude;
mod principals;
mod realms;
mod reassign;
mod rename;
mod reports;
mod requirements;
mod upserts;
