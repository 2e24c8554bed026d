//! Reading tables through their indexes, without SQL.
//!
//! No privilege or policy applies and no user's code runs. It works on a standby and in a parallel
//! worker, and leaves no memory behind.

use std::ops::Deref;

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid, ScanDirection};

use super::allocator::checkpoint;
use super::memory::Scratch;
use super::report::or_raise;
use super::snapshot::Snapshot;
use super::value::{self, ColumnType, ColumnValue, KeyType};
use super::{arguments, compat};
use crate::flow::{CONTINUE, Flow};
use crate::model::KeyView;

/// An open table. Its lock stays until the transaction ends.
pub struct Relation(pub(super) pg_sys::Relation);

impl Relation {
    pub fn open(table: Oid, lock: u32) -> Self {
        // SAFETY: any number can be looked up.
        let open = unsafe { pg_sys::try_table_open(table, lock as _) };
        if open.is_null() {
            // It was dropped while this waited for the lock.
            super::report::raise(&super::locks::lost_race());
        }
        Self(open)
    }

    pub fn read(table: Oid) -> Self {
        Self::open(table, pg_sys::AccessShareLock)
    }
}

impl Deref for Relation {
    type Target = pg_sys::RelationData;

    fn deref(&self) -> &Self::Target {
        // SAFETY: it is open.
        unsafe { &*self.0 }
    }
}

impl Drop for Relation {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // Nobody holds on to a lock on a system catalogue.
            let release = if self.rd_id.to_u32() < pg_sys::FirstNormalObjectId {
                pg_sys::AccessShareLock
            } else {
                pg_sys::NoLock
            };
            // SAFETY: it is open, and the catalogues are only ever opened for reading.
            unsafe { pg_sys::table_close(self.0, release as _) }
        }
    }
}

/// A condition on a column, which is named by its number in the table.
#[derive(Clone, Copy)]
pub enum ScanKey<'a> {
    /// These three compare text of the collation "C".
    TextEq(i16, &'a str),
    TextGe(i16, &'a str),
    TextLt(i16, &'a str),
    OidEq(i16, Oid),
    /// These two compare a bigint.
    Int8Ge(i16, i64),
    Int8Lt(i16, i64),
    /// In a column of that type, under that collation.
    KeyEq(i16, KeyView<'a>, KeyType, Oid),
}

impl ScanKey<'_> {
    /// None if no value can meet it.
    fn scan_key(self) -> Option<pg_sys::ScanKeyData> {
        use pg_sys::{
            BTEqualStrategyNumber as EQUAL, BTGreaterEqualStrategyNumber, BTLessStrategyNumber,
        };
        let text = |column, strategy, function: u32, text: &str| {
            (column, strategy, Oid::from(function), pg_sys::C_COLLATION_OID, text.into_datum())
        };
        let (column, strategy, function, collation, value) = match self {
            Self::TextEq(column, value) => text(column, EQUAL, pg_sys::F_TEXTEQ, value),
            Self::TextGe(column, value) => {
                text(column, BTGreaterEqualStrategyNumber, pg_sys::F_TEXT_GE, value)
            }
            Self::TextLt(column, value) => {
                text(column, BTLessStrategyNumber, pg_sys::F_TEXT_LT, value)
            }
            Self::OidEq(column, id) => {
                (column, EQUAL, pg_sys::F_OIDEQ.into(), Oid::INVALID, Some(id.into()))
            }
            Self::Int8Ge(column, number) => (
                column,
                BTGreaterEqualStrategyNumber,
                pg_sys::F_INT8GE.into(),
                Oid::INVALID,
                Some(number.into()),
            ),
            Self::Int8Lt(column, number) => (
                column,
                BTLessStrategyNumber,
                pg_sys::F_INT8LT.into(),
                Oid::INVALID,
                Some(number.into()),
            ),
            Self::KeyEq(column, key, its, collation) => {
                (column, EQUAL, its.equality(), collation, its.datum(key))
            }
        };
        let (mut key, value) = (pg_sys::ScanKeyData::default(), value?);
        // SAFETY: the function is built in, and takes values of the column's type.
        unsafe {
            pg_sys::ScanKeyEntryInitialize(
                &mut key,
                0,
                column,
                strategy as _,
                Oid::INVALID,
                collation,
                function,
                value,
            )
        };
        Some(key)
    }
}

/// The row that a scan is at.
pub struct Tuple(pub(super) *mut pg_sys::TupleTableSlot);

impl Tuple {
    pub fn tid(&self) -> pg_sys::ItemPointerData {
        // SAFETY: the slot is filled.
        unsafe { (*self.0).tts_tid }
    }

    /// The transaction that wrote it.
    pub(super) fn writer(&self) -> pg_sys::TransactionId {
        // SAFETY: the slot is filled, and lends its own tuple or makes one in the scan's memory.
        unsafe {
            let tuple = pg_sys::ExecFetchSlotHeapTuple(self.0, false, std::ptr::null_mut());
            pg_sys::submodules::htup::HeapTupleHeaderGetXmin((*tuple).t_data)
        }
    }

    /// A column's value. The readers below trust their caller to know the column's type, which
    /// `schema` and the bindings have checked.
    pub(super) fn datum(&self, column: i16) -> Option<Datum> {
        // SAFETY: the slot is filled, and PostgreSQL refuses a number beyond its columns.
        unsafe {
            if (*self.0).tts_nvalid < column {
                pg_sys::slot_getsomeattrs_int(
                    self.0,
                    (*(*self.0).tts_tupleDescriptor).natts.max(column.into()),
                );
            }
            let position = usize::try_from(column - 1).ok()?;
            (!*(*self.0).tts_isnull.add(position)).then(|| *(*self.0).tts_values.add(position))
        }
    }

    /// A column of type text, json or bytea.
    pub fn bytes(&self, column: i16) -> Option<&[u8]> {
        // SAFETY: the value lasts until the scan moves on.
        self.datum(column).map(|datum| unsafe { value::bytes(datum) })
    }

    pub fn text(&self, column: i16) -> Option<&str> {
        self.bytes(column).map(|bytes| or_raise(|| arguments::text(bytes)))
    }

    /// A column of a type that is passed by value.
    pub fn number(&self, column: i16) -> Option<i64> {
        self.datum(column).map(|datum| datum.value() as i64)
    }

    pub fn flag(&self, column: i16) -> bool {
        self.number(column).is_some_and(|number| number != 0)
    }

    pub fn id(&self, column: i16) -> Oid {
        Oid::from(self.number(column).unwrap_or(0) as u32)
    }

    pub fn value(&self, column: i16, shape: ColumnType) -> Option<ColumnValue<'_>> {
        // SAFETY: the value lasts until the scan moves on.
        self.datum(column).map(|datum| unsafe { ColumnValue::new(datum, shape) })
    }

    /// Whether a snapshot sees it.
    pub(super) fn is_seen_by(&self, relation: &Relation, snapshot: pg_sys::Snapshot) -> bool {
        // SAFETY: the slot holds a tuple of that relation, and keeps its page pinned.
        unsafe {
            (*relation.rd_tableam).tuple_satisfies_snapshot.is_some_and(|satisfies| {
                pg_sys::ffi::pg_guard_ffi_boundary(|| satisfies(relation.0, self.0, snapshot))
            })
        }
    }
}

pub type VisitTuple<'v> = &'v mut dyn FnMut(&Tuple) -> Flow;

impl Relation {
    /// Visits the rows that meet `conds`. `index` is a btree that begins with their columns, in
    /// their order; without one the whole table is read.
    pub fn scan(
        &self,
        index: Option<Oid>,
        snapshot: &Snapshot,
        conds: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        if let Snapshot::AfterWriters = snapshot {
            self.await_writers(index, conds);
            return self.scan(index, &Snapshot::latest(), conds, visit);
        }
        self.scan_toward(ScanDirection::ForwardScanDirection, index, snapshot, conds, visit)
    }

    /// As [`Self::scan`], from the end of the index.
    pub fn scan_backward(
        &self,
        index: Oid,
        snapshot: &Snapshot,
        conds: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        self.scan_toward(ScanDirection::BackwardScanDirection, Some(index), snapshot, conds, visit)
    }

    fn scan_toward(
        &self,
        direction: ScanDirection::Type,
        index: Option<Oid>,
        snapshot: &Snapshot,
        conds: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        let sight = snapshot.raw();
        // SAFETY: reads a variable.
        let is_serializable = unsafe { pg_sys::XactIsoLevel } == pg_sys::XACT_SERIALIZABLE as i32;
        let is_plain = matches!(snapshot, Snapshot::Active | Snapshot::Taken(_));
        if !(is_serializable && is_plain || matches!(snapshot, Snapshot::NotDead)) {
            return self.scan_under(direction, index, sight, conds, visit);
        }
        // A serializable read locks whole index pages, and writers of unrelated ACLs would then
        // fail each other. Reading every version, and judging each, takes no such locks. Leaving out
        // the dead versions lets the index forget them.
        let mut not_dead = pg_sys::SnapshotData {
            snapshot_type: pg_sys::SnapshotType::SNAPSHOT_NON_VACUUMABLE,
            // SAFETY: the table is open.
            vistest: unsafe { pg_sys::GlobalVisTestFor(self.0) },
            ..Default::default()
        };
        self.scan_under(direction, index, &raw mut not_dead, conds, &mut |it| {
            if !is_plain || it.is_seen_by(self, sight) { visit(it) } else { CONTINUE }
        })
    }

    /// Visits the second column of a btree on two columns of text, where each meets its condition.
    ///
    /// It reads the index alone, so beside the rows that a snapshot sees it finds dead and
    /// uncommitted ones.
    pub fn scan_index_only(
        &self,
        index: Oid,
        conds: [ScanKey<'_>; 2],
        visit: &mut dyn FnMut(&str) -> Flow,
    ) -> Flow {
        let _scratch = Scratch::enter();
        let [Some(first), Some(second)] = conds.map(ScanKey::scan_key) else { return CONTINUE };
        let mut keys = [(1, first), (2, second)]
            .map(|(sk_attno, key)| pg_sys::ScanKeyData { sk_attno, ..key });
        let mut flow = CONTINUE;
        // SAFETY: the index is one of the extension's own, whose two columns are never NULL. The keys
        // outlive the scan, and a value is only lent to `visit`.
        unsafe {
            let index = pg_sys::index_open(index, pg_sys::AccessShareLock as _);
            let scan = compat::begin_index_scan(self.0, index, &raw mut pg_sys::SnapshotAnyData, 2);
            (*scan).xs_want_itup = true;
            pg_sys::index_rescan(scan, keys.as_mut_ptr(), 2, std::ptr::null_mut(), 0);
            let forward = ScanDirection::ForwardScanDirection;
            while flow.is_continue() && !pg_sys::index_getnext_tid(scan, forward).is_null() {
                let second = pg_sys::nocache_index_getattr((*scan).xs_itup, 2, (*scan).xs_itupdesc);
                flow = visit(&String::from_utf8_lossy(value::bytes(second)));
                checkpoint();
            }
            pg_sys::index_endscan(scan);
            pg_sys::index_close(index, pg_sys::AccessShareLock as _);
        }
        flow
    }

    /// Waits until no other transaction is writing a row that meets `conds`.
    fn await_writers(&self, index: Option<Oid>, conds: &[ScanKey<'_>]) {
        let mut dirty = pg_sys::SnapshotData {
            snapshot_type: pg_sys::SnapshotType::SNAPSHOT_DIRTY,
            ..Default::default()
        };
        let dirty = &raw mut dirty;
        loop {
            let mut writer = None;
            let _ = self.scan_under(
                ScanDirection::ForwardScanDirection,
                index,
                dirty,
                conds,
                &mut |_| {
                    // SAFETY: the scan has just noted there who is writing the row.
                    writer = unsafe { [(*dirty).xmin, (*dirty).xmax] }
                        .into_iter()
                        .find(|it| *it != pg_sys::InvalidTransactionId);
                    if writer.is_some() { crate::flow::STOP } else { CONTINUE }
                },
            );
            let Some(writer) = writer else { return };
            let (no_table, no_row) = (std::ptr::null_mut(), std::ptr::null_mut());
            // SAFETY: with no operation to report, it needs no table or row.
            unsafe {
                pg_sys::XactLockTableWait(writer, no_table, no_row, pg_sys::XLTW_Oper::XLTW_None)
            }
        }
    }

    fn scan_under(
        &self,
        direction: ScanDirection::Type,
        index: Option<Oid>,
        snapshot: pg_sys::Snapshot,
        conds: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        let _scratch = Scratch::enter();
        let Some(mut keys) = conds.iter().map(|cond| cond.scan_key()).collect::<Option<Vec<_>>>()
        else {
            return CONTINUE;
        };
        let mut flow = CONTINUE;
        // SAFETY: the keys and the snapshot outlive the scan, and a row is only lent to `visit`.
        unsafe {
            let (id, count) = (index.unwrap_or(Oid::INVALID), keys.len() as i32);
            let scan = pg_sys::systable_beginscan(
                self.0,
                id,
                index.is_some(),
                snapshot,
                count,
                keys.as_mut_ptr(),
            );
            let next = || match (*scan).iscan.is_null() {
                true => pg_sys::systable_getnext(scan),
                false => pg_sys::systable_getnext_ordered(scan, direction),
            };
            while flow.is_continue() && !next().is_null() {
                flow = visit(&Tuple((*scan).slot));
                checkpoint();
            }
            pg_sys::systable_endscan(scan);
        }
        flow
    }
}
