//! Putting the scan that chooses in place of each path that would check many rows.
//!
//! The scan has the cost of the path that it replaces, whoever is asking, so that a plan made for a
//! user who sees little still suits one who sees everything.

use std::cell::Cell;
use std::ffi::{CStr, CString};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, List, Node, NodeTag, Path, PlannerInfo, RelOptInfo};

use super::choice::{SWEEP_COST, Ways};
use super::clause::Check;
use super::narrow::{self, Narrow};
use super::nodes::{self, cast, make};
use super::{estimate, scan};
use crate::model::{Column, json};
use crate::pg::key_type::KeyType;
use crate::pg::{backend, compat};
use crate::store::registry::{BoundRelation, Registry};
use crate::store::settings::{STRATEGY, Strategy};

pub const NAME: &CStr = c"pg_rights";
/// A path that reads fewer rows than this is left as it is.
const MANY_ROWS: f64 = 500.0;
/// The rows that a LIMIT is taken for when the plan cannot know it.
const USUAL_LIMIT: f64 = 100.0;

thread_local! {
    static NEXT_HOOK: Cell<pg_sys::set_rel_pathlist_hook_type> = const { Cell::new(None) };
    static METHODS: (&'static pg_sys::CustomPathMethods, &'static pg_sys::CustomScanMethods) = (
        Box::leak(Box::new(pg_sys::CustomPathMethods { CustomName: NAME.as_ptr(), PlanCustomPath: Some(plan), ..Default::default() })),
        Box::leak(Box::new(pg_sys::CustomScanMethods { CustomName: NAME.as_ptr(), CreateCustomScanState: Some(scan::create) })),
    );
}

pub fn install() {
    // SAFETY: the library is never unloaded, and a backend has one thread.
    unsafe {
        NEXT_HOOK.set(pg_sys::set_rel_pathlist_hook);
        pg_sys::set_rel_pathlist_hook = Some(hook);
        pg_sys::RegisterCustomScanMethods(METHODS.with(|methods| methods.1));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn hook(
    root: *mut PlannerInfo,
    relation: *mut RelOptInfo,
    index: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: the planner passes its own nodes.
    unsafe {
        if let Some(next) = NEXT_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, relation, index, entry));
        }
        if (*entry).rtekind == pg_sys::RTEKind::RTE_RELATION && !(*entry).inh {
            replace_paths(&mut *root, &mut *relation);
        }
    }
}

/// The table's check that row-level security puts first, or else its first.
unsafe fn find_check(
    root: &mut PlannerInfo,
    relation: &RelOptInfo,
) -> Option<(*mut pg_sys::RestrictInfo, Check, pg_sys::Oid)> {
    // SAFETY: by the caller's promise that these are the planner's.
    unsafe {
        let mut restrictions = nodes::items::<pg_sys::RestrictInfo>(relation.baserestrictinfo);
        restrictions.sort_by_key(|it| (**it).security_level);
        restrictions.into_iter().find_map(|restriction| {
            let call = cast::<pg_sys::FuncExpr>((*restriction).clause, NodeTag::T_FuncExpr)?;
            let registry =
                (call.funcid.to_u32() >= pg_sys::FirstNormalObjectId).then(Registry::find)??;
            let check = (call.funcid == registry.schema.check)
                .then(|| Check::of(&registry, root, call.args))??;
            Some((restriction, check, registry.schema.index_keys))
        })
    }
}

unsafe fn replace_paths(root: &mut PlannerInfo, relation: &mut RelOptInfo) {
    // SAFETY: by the caller's promise that these are the planner's.
    unsafe {
        let Some((restriction, check, candidates)) = find_check(root, relation) else { return };
        // At the top, only a cursor is planned for a share of its rows. It would go the wide way anyhow.
        if (f64::MIN_POSITIVE..1.0).contains(&root.tuple_fraction)
            && (*root.parse).limitCount.is_null()
            && root.parent_root.is_null()
        {
            return;
        }
        let mut narrow = None;
        for partial in [false, true] {
            let paths = nodes::items::<Path>(if partial {
                relation.partial_pathlist
            } else {
                relation.pathlist
            });
            let replace = |path: *mut Path| {
                let Some(mut ways) = ways(root, relation, &*path, partial) else { return path };
                let narrow = narrow
                    .get_or_insert_with(|| {
                        narrow::path(relation, &check.bound_relation, candidates)
                    })
                    .clone();
                if (*path).pathtype == NodeTag::T_SeqScan && ways.wanted.is_none() {
                    ways.countable = narrow
                        .as_ref()
                        .map(|it| countable(relation, &check.bound_relation, it))
                        .unwrap_or_default();
                }
                wrap(root, relation, (path, ways), narrow, restriction)
            };
            let mut paths: Vec<_> = paths.into_iter().map(replace).collect();
            paths.sort_by(|one, other| (**one).total_cost.total_cmp(&(**other).total_cost));
            *(if partial { &mut relation.partial_pathlist } else { &mut relation.pathlist }) =
                nodes::list(paths);
        }
    }
}

/// What the scan needs to know of a path, if that is one to replace.
unsafe fn ways(
    root: &PlannerInfo,
    relation: &RelOptInfo,
    path: &Path,
    partial: bool,
) -> Option<Ways> {
    // SAFETY: by the caller's promise that these are the planner's.
    unsafe {
        let node = std::ptr::from_ref(path).cast_mut();
        let (share, cost) = match path.pathtype {
            _ if !path.param_info.is_null() => return None,
            NodeTag::T_SeqScan => (1.0, SWEEP_COST),
            _ if partial => return None,
            NodeTag::T_BitmapHeapScan => {
                let (mut cost, mut share) = (0.0, 0.0);
                pg_sys::cost_bitmap_tree_node(
                    cast::<pg_sys::BitmapHeapPath>(node, NodeTag::T_BitmapHeapPath)?.bitmapqual,
                    &mut cost,
                    &mut share,
                );
                (share, 1.0)
            }
            // The narrow way must be able to sort by the columns that the scan puts out.
            _ => cast::<pg_sys::IndexPath>(node, NodeTag::T_IndexPath)
                .filter(|it| {
                    it.indexorderbys.is_null()
                        && (path.pathkeys.is_null() || (*it.indexinfo).indexprs.is_null())
                })
                .map(|it| (it.indexselectivity, 1.0))?,
        };
        let (query, examined) = (&*root.parse, share * relation.tuples);
        let alone = pg_sys::bms_num_members(root.all_baserels) == 1;
        let is_plain = !(query.hasAggs || query.hasWindowFuncs)
            && query.groupClause.is_null()
            && query.distinctClause.is_null();
        let can_stop =
            is_plain && pg_sys::pathkeys_contained_in(root.query_pathkeys, path.pathkeys);
        let wanted = [root.limit_tuples, root.tuple_fraction].into_iter().find(|rows| *rows >= 1.0);
        let is_fixed = |node: *mut Node| node.is_null() || pgrx::is_a(node, NodeTag::T_Const);
        // A partition, or a branch of a UNION ALL, may be read to its end by a sort above the Append.
        let is_exact = alone
            && relation.reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL
            && root.limit_tuples >= 1.0
            && is_fixed(query.limitCount)
            && is_fixed(query.limitOffset)
            && query.limitOption != pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
            && query.rowMarks.is_null();
        (examined >= MANY_ROWS || STRATEGY.get() == Strategy::Indexes).then(|| Ways {
            tuples: relation.tuples,
            all_visible: relation.allvisfrac,
            workers: path.parallel_workers as u32,
            examined,
            cost,
            wanted: wanted
                .or((!query.limitCount.is_null()).then_some(USUAL_LIMIT))
                .filter(|_| can_stop),
            bound: (can_stop && is_exact).then_some(root.limit_tuples as i64),
            alone: alone
                && root.parent_root.is_null()
                && relation.reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL,
            ..Ways::default()
        })
    }
}

/// The indexes that can count rows on their own, if the query wants nothing but their number.
unsafe fn countable(
    relation: &RelOptInfo,
    bound_relation: &BoundRelation,
    narrow: &Narrow,
) -> Vec<(usize, u32)> {
    // SAFETY: by the caller's promise that these are the planner's.
    unsafe {
        let only_counts = (*relation.reltarget).exprs.is_null()
            && nodes::items::<Node>(relation.baserestrictinfo).len() == 1;
        // A row whose key is NULL, or is not UTF-8, passes no check, whatever the index says.
        if !only_counts
            || backend::allows_any_bytes()
                && bound_relation.binding.key_type(Column::Key) == Some(KeyType::Text)
            || !pg_sys::enable_indexonlyscan
            || !bound_relation
                .numbers
                .first()
                .is_some_and(|key| compat::is_never_null(bound_relation.relation, *key))
        {
            return Vec::new();
        }
        let is_exact = |collation| {
            collation == pg_sys::Oid::INVALID || pg_sys::get_collation_isdeterministic(collation)
        };
        let indexes = narrow.indexes.iter().map(|(position, index)| (*position, &**index));
        let usable = indexes.filter(|(_, index)| {
            index.relam == pg_sys::BTREE_AM_OID && is_exact(*index.indexcollations)
        });
        usable.map(|(position, index)| (position, index.indexoid.to_u32())).collect()
    }
}

unsafe fn wrap(
    root: &mut PlannerInfo,
    relation: &mut RelOptInfo,
    (path, mut ways): (*mut Path, Ways),
    narrow: Option<Narrow>,
    restriction: *mut pg_sys::RestrictInfo,
) -> *mut Path {
    // SAFETY: by the caller's promise that these are the planner's.
    unsafe {
        let mut children = Vec::new();
        let mut add = |child| Some(children.len()).inspect(|_| children.push(child));
        if (*path).pathtype != NodeTag::T_SeqScan {
            ways.wide = add(path);
        }
        if let Some(Narrow { path: bitmap, indexes }) = narrow {
            let order = (*path).pathkeys;
            ways.narrow = add(if order.is_null() {
                bitmap
            } else {
                pg_sys::create_sort_path(root, relation, bitmap, order, -1.0).cast()
            });
            ways.indexed = indexes.iter().map(|(position, _)| *position).collect();
        }
        let custom = make::<pg_sys::CustomPath>(NodeTag::T_CustomPath);
        custom.path =
            Path { type_: NodeTag::T_CustomPath, pathtype: NodeTag::T_CustomScan, ..*path };
        let is_btree_scan = cast::<pg_sys::IndexPath>(path, NodeTag::T_IndexPath)
            .is_some_and(|it| (*it.indexinfo).relam == pg_sys::BTREE_AM_OID);
        if is_btree_scan || (*path).pathtype == NodeTag::T_SeqScan {
            custom.flags = pg_sys::CUSTOMPATH_SUPPORT_BACKWARD_SCAN;
        }
        // The planner takes the share of the cost that a LIMIT needs from the rows that this user
        // sees. Those who see few go the narrow way, so the share is that of one who sees all.
        if ways.wanted.is_some() && root.limit_tuples >= 1.0 && !custom.path.pathkeys.is_null() {
            let rows = [custom.path.rows, estimate::rows_unchecked(root, relation)];
            let [own, of_all] = rows.map(|rows| (root.limit_tuples / rows.max(1.0)).min(1.0));
            let running = custom.path.total_cost - custom.path.startup_cost;
            custom.path.total_cost = custom.path.startup_cost + running * (of_all / own).min(1.0);
        }
        let ways = CString::new(json::write(&ways).to_string()).unwrap_or_default();
        custom.custom_private = nodes::list::<Node>([
            pg_sys::makeString(pg_sys::pstrdup(ways.as_ptr())).cast(),
            restriction.cast(),
        ]);
        (custom.custom_paths, custom.methods) =
            (nodes::list(children), METHODS.with(|methods| methods.0));
        &raw mut custom.path
    }
}

/// The check goes into the scan's own expressions, and the other conditions into its filter.
#[pg_guard]
unsafe extern "C-unwind" fn plan(
    _root: *mut PlannerInfo,
    relation: *mut RelOptInfo,
    path: *mut pg_sys::CustomPath,
    targets: *mut List,
    restrictions: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the path is one that `wrap` made.
    unsafe {
        let private = nodes::items::<Node>((*path).custom_private);
        let &[ways, check] = private.as_slice() else {
            pgrx::error!("a path of pg_rights has been altered")
        };
        let check: *mut pg_sys::RestrictInfo = check.cast();
        let others = nodes::items::<pg_sys::RestrictInfo>(restrictions)
            .into_iter()
            .filter(|it| *it != check);
        let children = nodes::items::<pg_sys::Plan>(children);
        scan::ways_in(ways)
            .narrow
            .and_then(|position| children.get(position))
            .into_iter()
            .for_each(|plan| narrow::drop_recheck(*plan));

        let scan = make::<pg_sys::CustomScan>(NodeTag::T_CustomScan);
        (scan.scan.plan.targetlist, scan.scan.plan.qual) =
            (targets, pg_sys::extract_actual_clauses(nodes::list(others), false));
        (scan.scan.scanrelid, scan.methods) =
            ((*relation).relid, METHODS.with(|methods| methods.1));
        scan.flags = (*path).flags;
        (scan.custom_plans, scan.custom_exprs, scan.custom_private) =
            (nodes::list(children), nodes::list([(*check).clause]), nodes::list([ways]));
        &raw mut scan.scan.plan
    }
}
