//! If settings are accepted, for any kind of target, then writing them and reading them back gives
//! the same.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::model::{Kind, Model, Settings, json};

fuzz_target!(|text: &str| {
    let Ok(changes) = json::parse(text, "settings") else { return };
    for kind in [
        Kind::System,
        Kind::Group,
        Kind::Pool,
        Kind::Collection,
        Kind::Objecttype,
        Kind::Row("notes".into()),
    ] {
        for model in Model::ALL {
            let names = Settings::names(&kind, model);
            if let Ok(settings) = Settings::default().merged(&changes, names) {
                assert_eq!(
                    Settings::default().merged(&settings.write().into(), names),
                    Ok(settings)
                );
            }
        }
    }
});
