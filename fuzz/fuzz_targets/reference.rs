//! If a reference is accepted, then printing and parsing it gives the same. Any key prints as the
//! text that it was made from.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::model::{Key, Ref};

fuzz_target!(|text: &str| {
    assert_eq!(Key::new(text).to_string(), text);
    if let Ok(reference) = Ref::parse(text) {
        assert_eq!(Ref::parse(&reference.to_string()), Ok(reference));
    }
});
