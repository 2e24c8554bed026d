//! The custom scan `pg_rights_search`, which returns the rows of its one child as they are.
//!
//! It exists for its planning. Only a custom scan gets to see the plans that its children have become,
//! and so to put the policies in front of their rechecks.

use std::ffi::{CStr, CString};

use crate::pg::executor::{
    ChildPlans, CustomScan, CustomScanProvider, Next, ResultSlot, ScanNode, Unguarded,
};
use crate::pg::plan::{Path, PathList, PlannerInfo, WrapperPath};

pub struct Provider;

impl CustomScanProvider for Provider {
    const NAME: &'static CStr = c"pg_rights_search";
    type Scan<'q> = Scan<'q>;
}

/// The custom scan to put in place of `path`. None if that is safe as it is.
pub fn path<'p>(root: PlannerInfo<'p>, path: Path<'p>, list: PathList) -> Option<Path<'p>> {
    if !path.needs_guard() {
        return None;
    }
    let is_btree_scan = path.as_index_path().is_some_and(|path| path.index().is_btree());
    let wrapper = WrapperPath {
        replaces: path,
        total_cost: path.total_cost(),
        supports_backward_scan: is_btree_scan && list == PathList::Complete,
        children: vec![path],
        expressions: Vec::new(),
        private_data: CString::default(),
    };
    Some(wrapper.build::<Provider>(root))
}

pub struct Scan<'q> {
    children: ChildPlans<'q>,
    has_started: bool,
}

impl<'q> CustomScan<'q> for Scan<'q> {
    fn begin(node: ScanNode<'q>) -> Self {
        let mut children = ChildPlans::new(node, &[]);
        // A parallel child must be there when the workers' shared memory is laid out.
        children.initialize_all();
        Self { children, has_started: false }
    }

    #[inline(always)]
    fn next(&mut self, unguarded: &mut Unguarded) -> Next<'q> {
        if self.has_started {
            return Next::Return(self.children.next(unguarded));
        }
        self.has_started = true;
        Next::Return(unguarded.guarded(|| self.children.start(0, None).unwrap_or(ResultSlot::END)))
    }

    fn rescan(&mut self) {
        self.children.rescan();
        self.has_started = false;
    }

    fn end(&mut self) {
        self.children.end();
    }
}
