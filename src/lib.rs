#[cfg(feature = "server")] pgrx::pg_module_magic!();
