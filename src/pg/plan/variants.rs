//! Keeping a query with its plan, so that other plans of it can be made and run in that plan's place.
//!
//! A `PlannedStmt` has no field for an extension's data. So the query, some notes and the other plans
//! are held by one more subplan, a custom scan that nothing refers to. They are then copied and freed
//! with the plan. The subplan is not parallel-safe, so it is never sent to a worker.
//!
//! The plan cache locks and invalidates by the first plan alone. So a variant is kept only if it
//! depends on nothing more than that plan does.

use std::ffi::{CStr, c_int};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, NodeTag};
use pgrx::{PgList, pg_guard};

use super::node::{NodeRef, new_list, new_node, palloc_node};
use super::statement::{PlanRequest, PlannedStmt, StartingStatement};
use crate::pg::memory::{InContext, Scratch};

const NAME: &CStr = c"pg_rights variants";

// The positions in `custom_private`.
const QUERY: usize = 0;
const CURSOR_OPTIONS: usize = 1;
const NOTES: usize = 2;
const FIRST_VARIANT: usize = 3;

/// What is kept with one plan.
#[derive(Clone, Copy)]
pub struct Variants<'p> {
    plan: PlannedStmt<'p>,
    holder: NodeRef<'p, pg_sys::CustomScan>,
}

impl<'p> Variants<'p> {
    /// `request` is an unused copy of the one for which the planner has just returned `plan`.
    pub fn attach(plan: PlannedStmt<'p>, request: PlanRequest<'p>, notes: &CStr) {
        // SAFETY: these make new nodes in the current memory context, which holds the plan too.
        let (options, notes) = unsafe {
            (
                pg_sys::makeInteger(request.cursor_options),
                pg_sys::makeString(pg_sys::pstrdup(notes.as_ptr())),
            )
        };
        let private: [*mut pg_sys::Node; 3] =
            [request.query.as_ptr().cast(), options.cast(), notes.cast()];
        let holder = new_node(pg_sys::CustomScan {
            custom_private: new_list(private),
            methods: const {
                &pg_sys::CustomScanMethods {
                    CustomName: NAME.as_ptr(),
                    CreateCustomScanState: Some(create_state),
                }
            },
            ..Default::default()
        });
        let plan = plan.as_ptr();
        // SAFETY: `subplans` is a list of plans, and one more at its end leaves their numbers alone.
        unsafe { (*plan).subplans = pg_sys::lappend((*plan).subplans, holder.cast()) };
    }

    /// None unless [`Self::attach`] was called for this plan, or for one that it is a copy of.
    #[inline]
    pub fn of(plan: PlannedStmt<'p>) -> Option<Self> {
        let subplans = plan.fields().subplans;
        // SAFETY: `subplans` is null, or a list of at least one item, each null or a plan.
        let last = unsafe {
            let length = subplans.as_ref()?.length as usize;
            NodeRef::<pg_sys::Plan>::from_list_at(subplans, length - 1)
        };
        let holder = last?.downcast::<pg_sys::CustomScan>()?;
        // SAFETY: a custom scan always has its methods, and they have a name.
        let name = unsafe { CStr::from_ptr((*holder.fields().methods).CustomName) };
        (name == NAME).then_some(Self { plan, holder })
    }

    fn item<T: super::node::Tagged>(self, position: usize) -> Option<NodeRef<'p, T>> {
        let private = self.holder.fields().custom_private;
        // SAFETY: `custom_private` is a list of nodes.
        unsafe { NodeRef::<pg_sys::Node>::from_list_at(private, position) }?.downcast()
    }

    pub fn notes(self) -> Option<&'p [u8]> {
        let text = self.item::<pg_sys::String>(NOTES)?.fields().sval;
        // SAFETY: a `String` node holds a C string, which is not freed before the plan is.
        Some(unsafe { CStr::from_ptr(text) }.to_bytes())
    }

    pub fn set_notes(self, notes: &CStr) {
        let Some(node) = self.item::<pg_sys::String>(NOTES) else { return };
        let _memory = self.enter_memory();
        // SAFETY: the node is live, and gets a copy that lasts as long as it does.
        unsafe { (*node.as_ptr()).sval = pg_sys::pstrdup(notes.as_ptr()) };
    }

    fn enter_memory(self) -> InContext {
        // SAFETY: the node was allocated by `palloc`, in a context that lasts for `'p`.
        unsafe { InContext::enter(pg_sys::GetMemoryChunkContext(self.holder.as_ptr().cast())) }
    }

    /// Has `make` plan the query again, and keeps the result as the last variant. False if it cannot be
    /// kept. `statement` is starting with the first plan.
    pub fn add(
        self,
        statement: &StartingStatement<'p>,
        make: impl for<'r> FnOnce(PlanRequest<'r>) -> PlannedStmt<'r>,
    ) -> bool {
        let (Some(query), Some(options)) =
            (self.item(QUERY), self.item::<pg_sys::Integer>(CURSOR_OPTIONS))
        else {
            return false;
        };
        let text = statement.descriptor.fields().sourceText;
        let cursor_options = options.fields().ival;
        let _planner_memory = Scratch::enter();
        let variant =
            make(PlanRequest { query, text, cursor_options, parameters: null_mut() }.copy());
        if !depends_on_no_more_than(variant, self.plan) {
            return false;
        }
        let _memory = self.enter_memory();
        // SAFETY: the list gets a copy of the variant, in the memory that holds the list.
        unsafe {
            let copy = pg_sys::copyObjectImpl(variant.as_ptr().cast());
            let private = &raw mut (*self.holder.as_ptr()).custom_private;
            *private = pg_sys::lappend(*private, copy);
        }
        true
    }

    /// Has `statement`, which is starting with the first plan, run the variant with that number
    /// instead. They are counted from 0, in the order in which they were added.
    pub fn run(self, statement: &StartingStatement<'p>, number: usize) {
        if let Some(variant) = self.item::<pg_sys::PlannedStmt>(FIRST_VARIANT + number) {
            // SAFETY: the executor has not looked at the plan yet. The variant is for the same query,
            // needs no other locks, and lasts as long as the first plan.
            unsafe { (*statement.descriptor.as_ptr()).plannedstmt = variant.as_ptr() };
        }
    }
}

/// Whether all that would invalidate `variant`, or must be locked for it, is covered by `plan`.
fn depends_on_no_more_than(variant: PlannedStmt<'_>, plan: PlannedStmt<'_>) -> bool {
    let (variant, plan) = (variant.fields(), plan.fields());
    // SAFETY: `relationOids` is a list of OIDs.
    let other_relations =
        unsafe { pg_sys::list_difference_oid(variant.relationOids, plan.relationOids) };
    let items = |list| {
        // SAFETY: `invalItems` is a list of `PlanInvalItem`s.
        let items = unsafe { PgList::<pg_sys::PlanInvalItem>::from_pg(list) };
        // SAFETY: each item is live.
        items.iter_ptr().map(|it| unsafe { ((*it).cacheId, (*it).hashValue) }).collect::<Vec<_>>()
    };
    let known_items = items(plan.invalItems);
    other_relations.is_null()
        && items(variant.invalItems).iter().all(|item| known_items.contains(item))
        && (plan.transientPlan || !variant.transientPlan)
        && (plan.dependsOnRole || !variant.dependsOnRole)
}

/// The executor initializes and ends every subplan. It never asks this one for a row.
#[pg_guard]
extern "C-unwind" fn create_state(_plan: *mut pg_sys::CustomScan) -> *mut pg_sys::Node {
    extern "C-unwind" fn begin(_: *mut CustomScanState, _: *mut pg_sys::EState, _: c_int) {}
    extern "C-unwind" fn no_row(_: *mut CustomScanState) -> *mut pg_sys::TupleTableSlot {
        null_mut()
    }
    extern "C-unwind" fn nothing(_: *mut CustomScanState) {}

    let methods = const {
        &pg_sys::CustomExecMethods {
            CustomName: NAME.as_ptr(),
            BeginCustomScan: Some(begin),
            ExecCustomScan: Some(no_row),
            EndCustomScan: Some(nothing),
            ReScanCustomScan: Some(nothing),
            MarkPosCustomScan: None,
            RestrPosCustomScan: None,
            EstimateDSMCustomScan: None,
            InitializeDSMCustomScan: None,
            ReInitializeDSMCustomScan: None,
            InitializeWorkerCustomScan: None,
            ShutdownCustomScan: None,
            ExplainCustomScan: None,
        }
    };
    let state = CustomScanState { methods, ..Default::default() };
    // SAFETY: the struct begins with its tag.
    unsafe { palloc_node(NodeTag::T_CustomScanState, state) }.cast()
}
