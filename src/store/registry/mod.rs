//! [`Registry`]: what the system catalogs say about the extension and the protected tables.
//!
//! It holds the [`Schema`](super::schema::Schema), each table's [binding](super::binding), and their
//! partitions and indexes. Reading all that is slow, so a connection keeps its registry until
//! PostgreSQL sends an invalidation for a relation. Then only that relation's binding is read again,
//! so DDL on other tables costs the same however many tables are protected. If the relation matters,
//! a new registry replaces the old one, and whoever holds the old one can go on using it.
//!
//! | File | Holds |
//! |---|---|
//! | [`contents`] | the registry itself, and finding bindings in it |
//! | [`current`] | keeping the connection's registry up to date |
//! | [`bound_table`] | reading one table's binding, and telling sound bindings from copies and damage |
//! | [`bound_relation`] | a protected table or partition, with the numbers of its bound columns |
//! | [`leaf`] | one of those that stores rows, with its indexes |
//! | [`foreign_keys`] | what constraints and indexes guarantee about the foreign keys of child tables |
//! | [`references`] | checking and normalizing the references that users write |

mod bound_relation;
mod bound_table;
mod contents;
mod current;
mod foreign_keys;
mod leaf;
mod references;

pub use self::bound_relation::BoundRelation;
pub use self::bound_table::BadBinding;
pub use self::contents::{Registry, not_protected};
pub(super) use self::current::invalidate;
pub use self::leaf::Leaf;
pub(super) use self::leaf::find_value;
