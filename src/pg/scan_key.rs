pub use super::scan::ScanKey;
