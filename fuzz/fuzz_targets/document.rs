//! If a file is accepted, in any format, then its export reads back the same, and importing that
//! export afterwards changes nothing.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::formats::{Document, Format, Host, ImportFile, Protection, decode, difference};
use pg_rights::model::{Model, Ref, Result, Time};

struct NoDatabase;

impl Host for NoDatabase {
    fn canonical_row(&self, row: Ref) -> Result<Ref> {
        Ok(row)
    }

    fn checkpoint(&self) {}

    fn now(&self) -> Time {
        Time(1_800_000_000_000_000)
    }
}

/// A database with a table of each model, and no rights yet.
fn only_tables() -> Document {
    let mut document = Document::default();
    let table = |name: &str, model| Protection {
        name: name.into(),
        relation: name.into(),
        model,
        ..Protection::default()
    };
    document.add_table(Protection { pool: Some("pool".into()), ..table("photos", Model::Realms) });
    document.add_table(table("notes", Model::Levels));
    document.add_table(Protection {
        type_column: Some("type".into()),
        ..table("objects", Model::Gated)
    });
    document
}

fuzz_target!(|bytes: &[u8]| {
    let Ok(decoded) = decode(bytes) else { return };
    for (format, prune) in Format::ALL.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let Ok(file) = ImportFile::open(&decoded.text, format, &NoDatabase) else { return };
        drop(file.tables(&NoDatabase));
        let mut stored = only_tables();
        let Ok(desired) = file.read(&stored, prune, &NoDatabase) else { continue };
        let Ok(steps) = difference(&stored, &desired, &NoDatabase) else { continue };
        for step in &steps {
            drop(step.describe());
        }

        let text = desired.document.write(&NoDatabase);
        let export = ImportFile::open(&text, Format::PgRights, &NoDatabase).unwrap();
        let reread = export.read(&stored, prune, &NoDatabase).unwrap();
        assert_eq!(reread.document.write(&NoDatabase), text);

        // Stands in for applying the steps.
        let imported = desired.document;
        (stored.rights, stored.presets, stored.nodes) =
            (imported.rights, imported.presets, imported.nodes);
        (stored.links, stored.entries) = (imported.links, imported.entries);
        // A real import joins a group's entries in a `gated` ACL into one. The assignments above do
        // not, so steps on objecttypes may be left.
        let remaining = difference(&stored, &reread, &NoDatabase).unwrap();
        assert!(
            remaining.iter().all(|step| step.describe().target.starts_with("objecttype:")),
            "{remaining:?}"
        );
    }
});
