//! A reference that is accepted prints as one that means the same, and a key prints as it came.
#![no_main]

use libfuzzer_sys::fuzz_target;
use pg_rights::model::{Key, Ref};

fuzz_target!(|text: &str| {
    assert_eq!(Key::new(text).to_string(), text);
    if let Ok(reference) = Ref::parse(text) {
        assert_eq!(Ref::parse(&reference.to_string()), Ok(reference));
    }
});
