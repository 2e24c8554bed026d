//! Keeping the connection's registry up to date.
//!
//! An invalidation can arrive whenever PostgreSQL takes a lock, and its callback must not read the
//! system catalogs. So [`invalidate`] only notes the relation, and the next [`Registry::find`] does the
//! reading. That expires the cache if a table's definition has changed, and not just its statistics.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use pgrx::pg_sys::Oid;

use super::Registry;
use super::bound_table::BoundTable;
use super::leaf::INVALIDATIONS;
use crate::model::Result;
use crate::pg::catalogs;
use crate::pg::memory::Scratch;
use crate::store::context_key;
use crate::store::schema::Schema;
use crate::store::stamp::{self, Scope};

/// If more relations than this are invalidated, everything is read again.
const MAX_LISTED_RELATIONS: usize = 4_096;
/// What a change to a protected table's definition outdates.
const SCOPES_OF_ROWS: &[Scope] = &[Scope::Rows, Scope::Children];

/// The relations that have been invalidated since the registry was read.
#[derive(Default)]
enum Invalidated {
    #[default]
    Nothing,
    Relations(HashSet<Oid>),
    Everything,
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
    static INVALIDATED: RefCell<Invalidated> = const { RefCell::new(Invalidated::Nothing) };
}

/// Handles an invalidation of one relation or, with `None`, of all relations.
pub fn invalidate(relation: Option<Oid>) {
    let scopes: &[Scope] = CURRENT.with_borrow(|current| match (current, relation) {
        // A map of children stands in for an index, and that may have come or gone.
        (Some(it), Some(id)) if it.has_table(id) || it.is_own_table(id) => &[Scope::Children][..],
        (Some(_), Some(_)) => &[],
        _ => &Scope::EVERY,
    });
    stamp::expire(scopes);
    context_key::expire_all();
    if !scopes.is_empty() {
        INVALIDATIONS.set(INVALIDATIONS.get() + 1);
    }
    // Any relation is noted, since it may have just been given a binding.
    let invalidated = match (INVALIDATED.take(), relation) {
        (Invalidated::Nothing, Some(id)) => Invalidated::Relations(HashSet::from_iter([id])),
        (Invalidated::Relations(mut ids), Some(id)) if ids.len() < MAX_LISTED_RELATIONS => {
            ids.insert(id);
            Invalidated::Relations(ids)
        }
        _ => Invalidated::Everything,
    };
    INVALIDATED.set(invalidated);
}

impl Registry {
    /// The up-to-date registry. None if the extension is not installed, has been altered, or is
    /// waiting for `ALTER EXTENSION … UPDATE`.
    pub fn find() -> Option<Rc<Self>> {
        let (current, invalidated) = (CURRENT.with_borrow(Clone::clone), INVALIDATED.take());
        if current.is_some() && matches!(invalidated, Invalidated::Nothing) {
            return current;
        }
        // If reading raises an error, the outdated registry must not stay in place.
        CURRENT.set(None);
        let mut new = Self::refresh(current, invalidated);
        // An index that is replaced while it is being looked at may seem to be missing. Then an
        // invalidation has arrived meanwhile, and another try will find the index.
        while new.is_none() && !matches!(INVALIDATED.take(), Invalidated::Nothing) {
            new = Self::refresh(None, Invalidated::Everything);
        }
        CURRENT.set(new.clone());
        new
    }

    /// As [`Self::find`], with an error that says what is wrong.
    pub fn get() -> Result<Rc<Self>> {
        Self::find().ok_or_else(Schema::why_not_found)
    }

    fn refresh(old: Option<Rc<Self>>, invalidated: Invalidated) -> Option<Rc<Self>> {
        let _scratch = Scratch::enter();
        let schema = Schema::find()?;
        let old = old.filter(|old| old.schema == schema);
        let bound_tables = match (&old, invalidated) {
            (Some(old), Invalidated::Relations(ids)) => match old.reread_tables(&ids) {
                Some(bound_tables) => bound_tables,
                None => return Some(old.clone()),
            },
            _ => {
                let triggers = catalogs::triggers_of(schema.binding);
                read_tables(&schema, triggers.iter().map(|trigger| trigger.table))
            }
        };
        let new = Self::new(schema, bound_tables);
        match old {
            None => stamp::expire_for_new_registry(),
            Some(old) if old.own_definition != new.own_definition => stamp::expire(&Scope::EVERY),
            Some(old) if !old.has_same_tables_as(&new) => stamp::expire(SCOPES_OF_ROWS),
            Some(_) => {}
        }
        Some(Rc::new(new))
    }

    fn has_same_tables_as(&self, other: &Self) -> bool {
        let is_same = |(id, table): (&Oid, &Rc<BoundTable>)| {
            other.bound_tables.get(id).is_some_and(|it| it.definition == table.definition)
        };
        self.bindings == other.bindings
            && self.bound_tables.len() == other.bound_tables.len()
            && self.bound_tables.iter().all(is_same)
    }

    /// This registry's tables, with those that were invalidated read again. None if none of the
    /// invalidated relations matters to the extension.
    fn reread_tables(&self, invalidated: &HashSet<Oid>) -> Option<HashMap<Oid, Rc<BoundTable>>> {
        // For a partition, its table is read again. So is the partition itself, in case somebody has
        // given it a binding by hand.
        let roots = invalidated.iter().filter_map(|id| self.roots.get(id));
        let stale: HashSet<Oid> = invalidated.iter().chain(roots).copied().collect();
        let fresh = read_tables(&self.schema, stale.iter().copied());
        let was_known = |id: &Oid| self.has_table(*id) || self.is_own_table(*id);
        if fresh.is_empty() && !invalidated.iter().any(was_known) {
            return None;
        }
        let mut bound_tables = self.bound_tables.clone();
        bound_tables.retain(|table, _| !stale.contains(table));
        bound_tables.extend(fresh);
        Some(bound_tables)
    }
}

/// Reads those of the relations that have a binding trigger.
fn read_tables(
    schema: &Schema,
    relations: impl Iterator<Item = Oid>,
) -> HashMap<Oid, Rc<BoundTable>> {
    relations.filter_map(|id| Some((id, Rc::new(BoundTable::read(schema, id)?)))).collect()
}
