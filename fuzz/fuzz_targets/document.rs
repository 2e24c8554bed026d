//! A document that is accepted, in any format, exports as one that asks for no further change.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::formats::{Document, Format, Host, Protection, Source, decode, difference};
use pg_rights::model::{Model, Ref, Result, Time};

struct NoDatabase;

impl Host for NoDatabase {
    fn row(&self, row: Ref) -> Result<Ref> {
        Ok(row)
    }

    fn pulse(&self) {}

    fn now(&self) -> Time {
        Time(1_800_000_000_000_000)
    }
}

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
        objecttype: Some("type".into()),
        ..table("objects", Model::Gated)
    });
    document
}

fuzz_target!(|bytes: &[u8]| {
    let Ok(decoded) = decode(bytes) else { return };
    for (format, prune) in Format::ALL.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let Ok(source) = Source::open(&decoded.text, format, &NoDatabase) else { return };
        drop(source.tables(&NoDatabase));
        let mut present = only_tables();
        let Ok(wanted) = source.read(&present, prune, &NoDatabase) else { continue };
        let Ok(changes) = difference(&present, &wanted, &NoDatabase) else { continue };
        changes.iter().for_each(|change| drop(change.describe()));

        let text = wanted.document.write(&NoDatabase);
        let export = Source::open(&text, Format::PgRights, &NoDatabase).unwrap();
        let again = export.read(&present, prune, &NoDatabase).unwrap();
        assert_eq!(again.document.write(&NoDatabase), text);

        let given = wanted.document;
        (present.rights, present.presets, present.nodes) =
            (given.rights, given.presets, given.nodes);
        (present.links, present.entries) = (given.links, given.entries);
        // A gated ACL that names a group twice is stored joined, which this stand-in for a database is not.
        let left = difference(&present, &again, &NoDatabase).unwrap();
        assert!(
            left.iter().all(|change| change.describe().1.starts_with("objecttype:")),
            "{left:?}"
        );
    }
});
