//! `rights.export`.

use pgrx::pg_extern;

use super::{mirrors, stored};
use crate::formats;
use crate::model::Error;
use crate::pg::report::{notice, or_raise, warning};
use crate::store::context::CheckContext;

#[pg_extern(sql = false)]
fn export() -> String {
    or_raise(|| {
        let context = CheckContext::now()?;
        let reader = &context.reader;
        context.identity().actor(reader).needs_administrator("export rights")?;
        for binding in reader.registry.bindings.iter().filter(|it| !it.stored.active) {
            let name = &binding.stored.name;
            notice(
                &format!("what is kept about the unprotected table \"{name}\" is left out"),
                None,
            );
        }
        let mut document = stored::document(reader)?;
        document.mirrors = mirrors::stored(reader)?;
        let text = document.write(&*reader.registry);
        if let Err(Error { message, detail, .. }) = formats::check_export(&text) {
            warning(
                &format!("rights.import will refuse this export: {message}"),
                &format!("{} Use pg_dump to copy these rights.", detail.unwrap_or_default()),
            );
        }
        Ok(text)
    })
}
