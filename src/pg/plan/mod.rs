//! Safe wrappers over PostgreSQL's planner: its hooks, and the nodes that those read and make.
//!
//! Each wrapper has the name of the C struct that it points to, so PostgreSQL's own documentation
//! applies. A wrapper is a [`node::NodeRef`]: a pointer that can be copied, with a lifetime `'p`
//! that ends when the hook or the support function returns.
//!
//! # Requirements
//!
//! - New nodes are allocated in the current memory context, which is the planner's when a hook is
//!   called. Make no node while a shorter-lived context is entered.
//! - As with PostgreSQL's own constructors, nothing checks that a new expression is well typed, or
//!   that an index supports the condition that it is given. The caller must see to both, since the
//!   executor trusts them.

mod bitmap_path;
mod builder;
mod check_options;
mod custom_path;
mod distance_bound;
mod equality;
mod expr;
mod fixed_prefix;
mod hooks;
mod index;
mod join;
mod nearest_paths;
mod node;
mod on_conflict;
mod order_within_value;
mod path;
mod planner_info;
mod policies;
mod query;
mod recheck;
mod relation;
mod search_estimates;
mod search_paths;
mod statement;
mod statistics;
mod support;
mod trial_paths;
mod update_checks;
mod variants;
mod wrapper_path;

pub use self::bitmap_path::{BitmapHeapScan, bitmap_heap_path};
pub use self::check_options::{CheckOption, CheckTime};
pub use self::custom_path::{CustomPath, CustomPathProvider, Plan};
pub use self::equality::KeyColumn;
pub use self::expr::{Expr, FuncExpr, RowExpr, Var};
pub use self::hooks::{on_table_paths, on_update_checks, on_upsert};
pub use self::index::{IndexOptInfo, is_index_only_scan_enabled};
pub use self::join::{Join, on_join};
pub(super) use self::node::{NodeRef, palloc_node};
pub use self::on_conflict::OnConflict;
pub use self::path::Path;
pub use self::planner_info::PlannerInfo;
pub use self::policies::PolicyEntry;
pub use self::query::Query;
pub use self::relation::{PathList, RelOptInfo, RestrictInfo};
pub use self::search_estimates::IndexedCondition;
pub use self::statement::{
    PlanRequest, PlannedStmt, StartingStatement, invalidate_cached_plans, on_plan, on_start,
};
pub use self::statistics::{ColumnStatistics, StatisticsVersion};
pub use self::support::{SelectivityRequest, SimplifyRequest, SupportRequest};
pub use self::trial_paths::TrialPaths;
pub use self::update_checks::UpdateChecks;
pub use self::variants::Variants;
pub use self::wrapper_path::WrapperPath;
