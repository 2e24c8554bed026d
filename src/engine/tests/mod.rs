//! The rules in docs/, one test for each, on the facts in [`super::memory`].

mod inheritance;
mod rename;
