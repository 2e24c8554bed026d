//! The ACL of a type of DataGerry's.

use std::rc::Rc;

use serde_json::{Value, json};

use super::Reader;
use crate::formats::Traits;
use crate::formats::acl::GatedAcl;
use crate::formats::foreign::{Record, is_empty};
use crate::model::settings::Restriction;
use crate::model::{Entry, Grant, Key, Kind, Ref, Result, Settings, Spec};

impl Reader<'_> {
    /// Takes the entries of a type, and the setting that switches them on or off.
    pub(super) fn take_type(
        &mut self,
        target: &Ref,
        record: &mut Record,
        traits: &mut Traits,
    ) -> Result<()> {
        let present = self.intake.present;
        let was_inactive = present.is_restricted(target, Restriction::Inactive);
        let active = record.take("active").map(|active| active == true || active == 1);
        let inactive = active.map_or(was_inactive, |active| !active);
        let (given, mut entries) = match record.take("acl") {
            Some(acl) => self.read_acl(target, acl).map_err(|error| error.in_field("acl"))?,
            None => (None, Vec::new()),
        };
        // A record that does not say whether the ACL is on never switches it off.
        let mut activated =
            given.or_else(|| present.nodes.get(target)?.settings.as_ref()?.activated);
        if inactive != was_inactive || inactive && given.is_some() {
            // The entries of an inactive type are made up here, and must not add up with real ones.
            self.intake.withdrawn.acls.insert(target.clone());
        }
        if inactive {
            entries = self.only_reading(target, activated == Some(true), entries);
            activated = Some(true);
        }
        for entry in entries {
            self.intake.host.pulse();
            if self.intake.has_for(target, "an entry", &entry.who) {
                self.intake.document.entries.push(entry);
            }
        }
        traits.settings = activated.map(|_| Rc::new(Settings { activated, ..Settings::default() }));
        let shown = inactive.then_some(Restriction::Inactive);
        self.intake.restrict(target, traits, shown.as_slice(), |_| !inactive);
        Ok(())
    }

    /// Whether the ACL is on, if it says, and its entries.
    fn read_acl(&mut self, target: &Ref, mut acl: Value) -> Result<(Option<bool>, Vec<Entry>)> {
        if let Some(field) = take_unknown_fields(&mut acl) {
            self.intake
                .skip(target, format!("its entries: the field acl.{field} might narrow them"));
            self.intake.withdrawn.acls.insert(target.clone());
            return Ok((Some(true), Vec::new()));
        }
        // DataGerry's own default for `includes` is an empty set, which comes as a list.
        if let Some(includes) =
            acl.pointer_mut("/groups/includes").filter(|includes| **includes == json!([]))
        {
            *includes = json!({});
        }
        let GatedAcl { activated, mut entries } =
            GatedAcl::read(&self.intake.catalog, target, &acl)?;
        entries.retain(|entry| !entry.rights.is_empty());
        Ok((acl.get("activated").map(|_| activated), entries))
    }

    /// DataGerry lets nobody create, update or delete the objects of an inactive type. Only an ACL
    /// that is on can say so here, so one that is off becomes `read` for each group.
    fn only_reading(&mut self, target: &Ref, activated: bool, entries: Vec<Entry>) -> Vec<Entry> {
        let readers: Vec<Ref> = if activated {
            entries
                .into_iter()
                .filter(|it| it.rights.contains_key("read"))
                .map(|it| it.who)
                .collect()
        } else {
            self.all_groups(target)
        };
        let read = Spec::from([("read".to_owned(), Grant::default())]);
        let plain = Entry::new(target.clone(), Ref::EVERYONE, read);
        readers.into_iter().map(|who| Entry { who, ..plain.clone() }).collect()
    }

    /// All groups, as long as the entries made for them are few: they grow with types times groups.
    fn all_groups(&mut self, target: &Ref) -> Vec<Ref> {
        let intake = &self.intake;
        let first = Kind::Group.of(Key::Int(i64::MIN));
        let [given, stored] = [&intake.document, intake.present].map(|document| {
            let from_first = document.nodes.range(&first..).map(|(node, _)| node);
            from_first.take_while(|node| node.kind == Kind::Group)
        });
        let stored =
            stored.filter(|it| !intake.document.nodes.contains_key(it) && intake.will_have(it));
        let groups: Vec<_> = given.chain(stored).take(self.spare_entries + 1).cloned().collect();
        if groups.len() > self.spare_entries {
            self.spare_entries = 0;
            self.intake.skip(target, "reading it: there are too many inactive types and groups");
            return Vec::new();
        }
        self.spare_entries -= groups.len();
        groups
    }
}

/// Takes out the fields of an ACL that are unknown, and returns the path of one that is not empty.
fn take_unknown_fields(acl: &mut Value) -> Option<String> {
    let mut found = None;
    for (pointer, prefix, known) in
        [("", "", &["activated", "groups"][..]), ("/groups", "groups.", &["includes"])]
    {
        let Some(Value::Object(fields)) = acl.pointer_mut(pointer) else { continue };
        fields.retain(|name, value| {
            let is_known = known.contains(&name.as_str());
            if !is_known && !is_empty(value) {
                found = Some(format!("{prefix}{name}"));
            }
            is_known
        });
    }
    found
}
