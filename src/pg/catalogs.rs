//! Lookups in PostgreSQL's system catalogues.

use std::ffi::{CStr, CString};

use pgrx::pg_sys::{self, Oid};

use super::backend::take_string;
use super::scan::{Relation, ScanKey, Tuple};
use super::snapshot::Snapshot;
use crate::flow::{CONTINUE, STOP};

// Catalogues and indexes whose headers pgrx does not read. Their numbers never change.
const PG_DEPEND: Oid = Oid::from_u32(2608);
const DEPEND_BY_REFERENCE: Oid = Oid::from_u32(2674);
const PG_INHERITS: Oid = Oid::from_u32(2611);
const INHERITS_BY_CHILD: Oid = Oid::from_u32(2680);
const INHERITS_BY_PARENT: Oid = Oid::from_u32(2187);
const PG_EXTENSION: Oid = Oid::from_u32(3079);
const PG_SUBSCRIPTION_REL: Oid = Oid::from_u32(6102);

pub(super) fn valid(id: Oid) -> Option<Oid> {
    (id != Oid::INVALID).then_some(id)
}

/// The schema of that name, if it belongs to that extension.
pub fn extension_schema(extension: &CStr, schema: &CStr) -> Option<Oid> {
    // SAFETY: lookups in the catalogue.
    unsafe {
        let extension = valid(pg_sys::get_extension_oid(extension.as_ptr(), true))?;
        let schema = valid(pg_sys::get_namespace_oid(schema.as_ptr(), true))?;
        (pg_sys::getExtensionOfObject(pg_sys::NamespaceRelationId, schema) == extension)
            .then_some(schema)
    }
}

/// The version of an extension in this database, if it is installed.
pub fn extension_version(extension: &CStr) -> Option<String> {
    const VERSION: i16 = 6;
    // SAFETY: a lookup in the catalogue.
    let id = valid(unsafe { pg_sys::get_extension_oid(extension.as_ptr(), true) })?;
    let mut version = None;
    let _ = Relation::read(PG_EXTENSION).scan(
        None,
        &Snapshot::Catalog,
        &[ScanKey::OidEq(1, id)],
        &mut |row| {
            version = row.text(VERSION).map(str::to_owned);
            STOP
        },
    );
    version
}

pub fn relation_id(schema: Oid, name: &CStr) -> Option<Oid> {
    // SAFETY: a lookup in the catalogue.
    valid(unsafe { pg_sys::get_relname_relid(name.as_ptr(), schema) })
}

pub fn function_id(schema: Oid, name: &CStr, arguments: &[Oid]) -> Option<Oid> {
    let (cache, none) = (pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as i32, 0usize.into());
    // SAFETY: these are the three keys of that cache, and the OID is the first column.
    valid(unsafe {
        let arguments = pg_sys::buildoidvector(arguments.as_ptr(), arguments.len() as i32);
        pg_sys::GetSysCacheOid(
            cache,
            1,
            name.as_ptr().into(),
            arguments.into(),
            schema.into(),
            none,
        )
    })
}

pub fn relation_name(relation: Oid) -> Option<String> {
    // SAFETY: returns null or a new string.
    unsafe { take_string(pg_sys::get_rel_name(relation)) }
}

pub fn schema_name_of(relation: Oid) -> Option<String> {
    // SAFETY: returns null or a new string.
    unsafe { take_string(pg_sys::get_namespace_name(pg_sys::get_rel_namespace(relation))) }
}

/// `pg_class.relkind`, or 0.
pub fn relation_kind(relation: Oid) -> u8 {
    // SAFETY: a lookup in the catalogue.
    unsafe { pg_sys::get_rel_relkind(relation) as u8 }
}

pub fn type_name(type_id: Oid) -> String {
    // SAFETY: returns a new string.
    unsafe { take_string(pg_sys::format_type_be(type_id)) }.unwrap_or_default()
}

/// The relation whose rows are of that type, or of the type under that domain.
pub fn relation_of_type(type_id: Oid) -> Option<Oid> {
    // SAFETY: lookups in the catalogue.
    valid(unsafe { pg_sys::get_typ_typrelid(pg_sys::getBaseType(type_id)) })
}

pub fn column_name(relation: Oid, column: i16) -> Option<String> {
    // SAFETY: returns null or a new string.
    unsafe { take_string(pg_sys::get_attname(relation, column, true)) }
}

pub fn column_number(relation: Oid, name: &str) -> Option<i16> {
    let name =
        CString::new(name).ok().filter(|it| it.count_bytes() < pg_sys::NAMEDATALEN as usize)?;
    // SAFETY: a lookup in the catalogue.
    Some(unsafe { pg_sys::get_attnum(relation, name.as_ptr()) }).filter(|number| *number > 0)
}

pub fn column_type(relation: Oid, column: i16) -> Oid {
    // SAFETY: a lookup in the catalogue.
    unsafe { pg_sys::get_atttype(relation, column) }
}

/// The types of a table's columns, in their order. A dropped column has none.
pub fn column_types(relation: Oid) -> Vec<Oid> {
    let cache = pg_sys::SysCacheIdentifier::ATTNUM as i32;
    // SAFETY: these are the keys of that cache, whose rows are those of pg_attribute.
    let type_of = |column: i16| unsafe {
        let tuple = pg_sys::SearchSysCache2(cache, relation.into(), column.into()).as_mut()?;
        let its = (*pg_sys::GETSTRUCT(tuple).cast::<pg_sys::FormData_pg_attribute>()).atttypid;
        pg_sys::ReleaseSysCache(tuple);
        Some(its)
    };
    (1..).map_while(type_of).collect()
}

/// Whether a column is computed when it is read, so that no tuple holds it.
pub fn is_virtual(relation: Oid, column: i16) -> bool {
    // SAFETY: a lookup in the catalogue.
    unsafe { pg_sys::get_attgenerated(relation, column) as u8 == b'v' }
}

/// The OIDs in one column of the rows of a catalogue that meet `conds`.
fn ids(catalog: Oid, index: Option<Oid>, conds: &[ScanKey<'_>], column: i16) -> Vec<Oid> {
    let mut found = Vec::new();
    let _ = Relation::read(catalog).scan(index, &Snapshot::Catalog, conds, &mut |row| {
        found.push(row.id(column));
        CONTINUE
    });
    found
}

/// The table that a partition belongs to.
pub fn partitioned_by(relation: Oid) -> Option<Oid> {
    // SAFETY: a lookup in the catalogue.
    let is_partition = unsafe { pg_sys::get_rel_relispartition(relation) };
    is_partition
        .then(|| ids(PG_INHERITS, Some(INHERITS_BY_CHILD), &[ScanKey::OidEq(1, relation)], 2).pop())
        .flatten()
}

/// A table, and those that it inherits from or that inherit from it, as partitions do too.
pub fn with_parents_and_children(table: Oid) -> Vec<Oid> {
    let parents = ids(PG_INHERITS, Some(INHERITS_BY_CHILD), &[ScanKey::OidEq(1, table)], 2);
    let children = ids(PG_INHERITS, Some(INHERITS_BY_PARENT), &[ScanKey::OidEq(2, table)], 1);
    [vec![table], parents, children].concat()
}

/// A table and its partitions at every level.
pub fn partition_tree(table: Oid) -> Vec<Oid> {
    let mut family = vec![table];
    let mut next = 0;
    while let Some(&member) = family.get(next) {
        if relation_kind(member) == pg_sys::RELKIND_PARTITIONED_TABLE {
            family.extend(ids(
                PG_INHERITS,
                Some(INHERITS_BY_PARENT),
                &[ScanKey::OidEq(2, member)],
                1,
            ));
        }
        next += 1;
    }
    family
}

/// Whether a subscription of logical replication writes to that table.
pub fn is_subscribed(table: Oid) -> bool {
    Relation::read(PG_SUBSCRIPTION_REL)
        .scan(None, &Snapshot::Catalog, &[ScanKey::OidEq(2, table)], &mut |_| STOP)
        .is_break()
}

pub struct TriggerDefinition {
    pub id: Oid,
    pub name: String,
    pub table: Oid,
    pub always_fires: bool,
    /// Those of `UPDATE OF`, in their order.
    pub columns: Vec<i16>,
    /// The first argument.
    pub argument: String,
}

/// The triggers that meet `cond` in that index of pg_trigger, and call `function`.
fn triggers(index: u32, cond: ScanKey<'_>, function: Oid) -> Vec<TriggerDefinition> {
    /// An int2vector has the header of an array of one dimension.
    const VECTOR_HEADER: usize = 20;
    let mut found = Vec::new();
    let catalog = Relation::read(pg_sys::TriggerRelationId);
    let _ = catalog.scan(Some(index.into()), &Snapshot::Catalog, &[cond], &mut |row| {
        let id = |column: u32| row.id(column as i16);
        if id(pg_sys::Anum_pg_trigger_tgfoid) != function {
            return CONTINUE;
        }
        let bytes = |column: u32| row.bytes(column as i16).unwrap_or_default();
        let columns =
            bytes(pg_sys::Anum_pg_trigger_tgattr).get(VECTOR_HEADER..).unwrap_or_default();
        let argument =
            CStr::from_bytes_until_nul(bytes(pg_sys::Anum_pg_trigger_tgargs)).unwrap_or_default();
        let name = row.datum(pg_sys::Anum_pg_trigger_tgname as i16);
        // SAFETY: a value of the type name points to a C string, in the row that the scan is at.
        let name = name.map(|it| unsafe { CStr::from_ptr(it.cast_mut_ptr()) }).unwrap_or_default();
        found.push(TriggerDefinition {
            id: id(pg_sys::Anum_pg_trigger_oid),
            name: name.to_string_lossy().into_owned(),
            table: id(pg_sys::Anum_pg_trigger_tgrelid),
            always_fires: row.number(pg_sys::Anum_pg_trigger_tgenabled as i16)
                == Some(pg_sys::TRIGGER_FIRES_ALWAYS.into()),
            columns: columns.as_chunks().0.iter().map(|it| i16::from_ne_bytes(*it)).collect(),
            argument: argument.to_string_lossy().into_owned(),
        });
        CONTINUE
    });
    found
}

/// The triggers of one table that call a function.
pub fn triggers_on(table: Oid, function: Oid) -> Vec<TriggerDefinition> {
    let of_table = ScanKey::OidEq(pg_sys::Anum_pg_trigger_tgrelid as i16, table);
    triggers(pg_sys::TriggerRelidNameIndexId, of_table, function)
}

/// Whether a table has a trigger that calls another function than this one.
pub fn has_triggers_other_than(table: Oid, function: Oid) -> bool {
    let of_table = [ScanKey::OidEq(pg_sys::Anum_pg_trigger_tgrelid as i16, table)];
    let (index, column) =
        (pg_sys::TriggerRelidNameIndexId.into(), pg_sys::Anum_pg_trigger_tgfoid as i16);
    ids(pg_sys::TriggerRelationId, Some(index), &of_table, column).iter().any(|it| *it != function)
}

/// All triggers that call a function.
pub fn triggers_of(function: Oid) -> Vec<TriggerDefinition> {
    let of_function = [ScanKey::OidEq(4, pg_sys::ProcedureRelationId), ScanKey::OidEq(5, function)];
    let dependents = ids(PG_DEPEND, Some(DEPEND_BY_REFERENCE), &of_function, 2).into_iter();
    dependents
        .flat_map(|id| triggers(pg_sys::TriggerOidIndexId, ScanKey::OidEq(1, id), function))
        .collect()
}

impl Relation {
    pub fn owner(&self) -> Oid {
        // SAFETY: an open relation has its row of pg_class.
        unsafe { (*self.rd_rel).relowner }
    }

    /// As of the last VACUUM or ANALYZE.
    pub fn estimated_rows(&self) -> usize {
        // SAFETY: an open relation has its row of pg_class.
        unsafe { (*self.rd_rel).reltuples as usize }
    }

    pub fn has_rows(&self) -> bool {
        self.scan(None, &Snapshot::latest(), &[], &mut |_| STOP).is_break()
    }

    /// Whether its rows were copied to new storage, since `snapshot` was taken, in a way that hides
    /// some from that snapshot. VACUUM FULL and CLUSTER hide none. pg_repack, or TRUNCATE and a new
    /// load, give each row the id of the transaction that copied it.
    pub fn was_reloaded_since(&self, snapshot: &Snapshot) -> bool {
        let cache = pg_sys::SysCacheIdentifier::RELOID as i32;
        // SAFETY: an open relation has its row of pg_class, which is read before it is released.
        let (writer, storage) = unsafe {
            let tuple = pg_sys::SearchSysCache1(cache, self.rd_id.into());
            let writer = pg_sys::submodules::htup::HeapTupleHeaderGetXmin((*tuple).t_data);
            pg_sys::ReleaseSysCache(tuple);
            (writer, (*self.rd_rel).relfilenode)
        };
        if !snapshot.misses(writer) {
            return false;
        }
        let (mut had_storage, column) = (None, pg_sys::Anum_pg_class_relfilenode as i16);
        let classes = Relation::read(pg_sys::RelationRelationId);
        let _ = classes.scan(None, snapshot, &[ScanKey::OidEq(column, storage)], &mut |row| {
            had_storage = Some(row.id(pg_sys::Anum_pg_class_oid as i16));
            STOP
        });
        let has_row = |snapshot, test: &dyn Fn(&Tuple) -> bool| {
            self.scan(None, snapshot, &[], &mut |row| if test(row) { STOP } else { CONTINUE })
                .is_break()
        };
        match had_storage {
            // Another table had it while it was being filled.
            Some(table) => table != self.rd_id,
            None => {
                !has_row(snapshot, &|_| true)
                    && has_row(&Snapshot::Any, &|row| snapshot.misses(row.writer()))
            }
        }
    }
}
