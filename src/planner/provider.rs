//! The custom scan as PostgreSQL knows it.

use std::ffi::CStr;

use super::index_path;
use super::private_data::PrivateData;
use super::scan::Scan;
use crate::pg::executor::CustomScanProvider;
use crate::pg::plan::{CustomPathProvider, Plan};

pub struct Provider;

impl CustomScanProvider for Provider {
    const NAME: &'static CStr = c"pg_rights";
    type Scan<'q> = Scan<'q>;
}

impl CustomPathProvider for Provider {
    fn adjust_children(private_data: &[u8], children: &[Plan<'_>]) {
        if let Some(position) = PrivateData::decode(private_data).index_child
            && let Some(&child) = children.get(position)
        {
            index_path::remove_recheck(child);
        }
    }
}
