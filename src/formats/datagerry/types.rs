//! Reading the ACL of a type, and whether the type is active.

use std::rc::Rc;

use serde_json::{Value, json};

use super::parser::DataGerryParser;
use crate::formats::NodeAttributes;
use crate::formats::acl::GatedAcl;
use crate::formats::foreign::{ForeignRecord, is_empty};
use crate::model::settings::Restriction;
use crate::model::{Entry, Grant, Key, Kind, Ref, Result, Settings, Spec};

impl DataGerryParser<'_> {
    /// Takes the entries of a type, and the setting `activated`, which says whether they apply.
    pub fn take_type_acl(
        &mut self,
        target: &Ref,
        record: &mut ForeignRecord,
        attributes: &mut NodeAttributes,
    ) -> Result<()> {
        let stored = self.builder.stored;
        let was_inactive = stored.is_restricted(target, Restriction::Inactive);
        let active = record.take("active").map(|active| active == true || active == 1);
        let inactive = active.map_or(was_inactive, |active| !active);
        let (activated_in_record, mut entries) = match record.take("acl") {
            Some(acl) => self.read_acl(target, acl).map_err(|error| error.in_field("acl"))?,
            None => (None, Vec::new()),
        };
        // A record that does not say whether the ACL is on never switches it off.
        let mut activated =
            activated_in_record.or_else(|| stored.nodes.get(target)?.settings.as_ref()?.activated);
        if inactive != was_inactive || inactive && activated_in_record.is_some() {
            // The entries of an inactive type are generated below. They must replace the stored
            // entries, and be replaced when the type becomes active, or the two sets would add up.
            self.builder.removals.acls.insert(target.clone());
        }
        if inactive {
            entries = self.read_only_entries(target, activated == Some(true), entries);
            activated = Some(true);
        }
        for entry in entries {
            self.builder.host.checkpoint();
            if self.builder.exists_or_skip(target, "an entry", &entry.who) {
                self.builder.document.entries.push(entry);
            }
        }
        attributes.settings =
            activated.is_some().then(|| Rc::new(Settings { activated, ..Settings::default() }));
        let in_record = inactive.then_some(Restriction::Inactive);
        self.builder.set_restrictions(target, attributes, in_record.as_slice(), |_| !inactive);
        Ok(())
    }

    /// Returns `activated`, if the ACL has that field, and the entries. An ACL with an unknown
    /// field is switched on and gets no entries, since that field might limit them.
    fn read_acl(&mut self, target: &Ref, mut acl: Value) -> Result<(Option<bool>, Vec<Entry>)> {
        if let Some(field) = take_unknown_fields(&mut acl) {
            self.builder
                .skip(target, format!("its entries: the field acl.{field} might narrow them"));
            self.builder.removals.acls.insert(target.clone());
            return Ok((Some(true), Vec::new()));
        }
        // DataGerry's default for `includes` is an empty set, which it writes as a JSON array.
        if let Some(includes) = acl.pointer_mut("/groups/includes")
            && *includes == json!([])
        {
            *includes = json!({});
        }
        let GatedAcl { activated, mut entries } =
            GatedAcl::read(&self.builder.catalog, target, &acl)?;
        entries.retain(|entry| !entry.rights.is_empty());
        Ok((acl.get("activated").is_some().then_some(activated), entries))
    }

    /// The entries for an inactive type, whose objects DataGerry lets nobody create, update or
    /// delete. Here only an ACL that is on can forbid that. So an ACL that is off is replaced by
    /// one that gives `read` to every group.
    fn read_only_entries(
        &mut self,
        target: &Ref,
        activated: bool,
        entries: Vec<Entry>,
    ) -> Vec<Entry> {
        let groups: Vec<Ref> = if activated {
            entries
                .into_iter()
                .filter(|it| it.rights.contains_key("read"))
                .map(|it| it.who)
                .collect()
        } else {
            self.all_groups(target)
        };
        let read = Spec::from([("read".to_owned(), Grant::default())]);
        let template = Entry::new(target.clone(), Ref::EVERYONE, read);
        groups.into_iter().map(|who| Entry { who, ..template.clone() }).collect()
    }

    /// All groups that will exist, or none once too many entries have been generated. Without a
    /// limit, a small file could ask for as many entries as it has types times groups.
    fn all_groups(&mut self, target: &Ref) -> Vec<Ref> {
        let builder = &self.builder;
        // Nodes are ordered by kind, and this is the least possible reference to a group.
        let first = Kind::Group.of(Key::Int(i64::MIN));
        let [imported, stored] = [&builder.document, builder.stored].map(|document| {
            let from_first = document.nodes.range(&first..).map(|(node, _)| node);
            from_first.take_while(|node| node.kind == Kind::Group)
        });
        let stored =
            stored.filter(|it| !builder.document.nodes.contains_key(it) && builder.will_exist(it));
        let groups: Vec<_> =
            imported.chain(stored).take(self.generated_entries_left + 1).cloned().collect();
        if groups.len() > self.generated_entries_left {
            self.generated_entries_left = 0;
            self.builder.skip(target, "reading it: there are too many inactive types and groups");
            return Vec::new();
        }
        self.generated_entries_left -= groups.len();
        groups
    }
}

/// Takes out the fields of an ACL that are unknown, and returns the path of one that is not empty.
fn take_unknown_fields(acl: &mut Value) -> Option<String> {
    let mut unknown_path = None;
    for (pointer, prefix, known) in
        [("", "", &["activated", "groups"][..]), ("/groups", "groups.", &["includes"])]
    {
        let Some(Value::Object(fields)) = acl.pointer_mut(pointer) else { continue };
        fields.retain(|name, value| {
            let is_known = known.contains(&name.as_str());
            if !is_known && !is_empty(value) {
                unknown_path = Some(format!("{prefix}{name}"));
            }
            is_known
        });
    }
    unknown_path
}
