pub use super::backend::{set_local, setting as get, setting_text as copy_text};
