//! Who is asking: from the database role to a user and that user's groups.
//!
//! A *gateway* is a role with `EXECUTE` on `rights.act_as`. It asks as the user that it has named, or
//! else as an anonymous user. Any other role asks as the user with the role's own name, if there is
//! one. The role that counts is the one that `SET ROLE` sets: a `SECURITY DEFINER` function does not
//! change it.

use pgrx::pg_sys::Oid;

use super::Reader;
use super::gateway::NamedUser;
use super::mirror_actor::{self, MirrorActor};
use super::settings::ALLOW_UNKNOWN_USERS;
use crate::engine::authorize::Actor;
use crate::engine::{Facts, Principals, integrity, membership};
use crate::model::right::RIGHTS_MANAGEMENT;
use crate::model::{Code, Error, Key, Kind, Ref, Result};
use crate::pg::{privileges, restricted, roles};

#[derive(Clone)]
pub struct Identity {
    /// The groups that a gateway has named for this transaction, beyond the stored memberships.
    pub groups: Vec<Ref>,
    pub principals: Principals,
    /// Whether the role may name users.
    pub gateway: bool,
    /// Whether the role is a superuser, and so an administrator whatever rights are stored.
    pub superuser: bool,
}

/// The optional `username` argument of `has_right` and similar functions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UsernameArg<'a> {
    /// The question is about the user who asks it.
    Omitted,
    /// The question is about the user of this name. NULL or an empty name means an anonymous user.
    Given(Option<&'a str>),
}

impl<'a> From<Option<Option<&'a str>>> for UsernameArg<'a> {
    /// From an argument that a call may lack, and that may be NULL.
    fn from(argument: Option<Option<&'a str>>) -> Self {
        argument.map_or(Self::Omitted, Self::Given)
    }
}

/// What an identity is needed for.
#[derive(PartialEq)]
enum Purpose {
    Check,
    Change,
    /// A change that a checked mirror makes as an administrator, whoever has been named.
    ExemptChange,
}

/// The user of that name, or None for no name or an empty one. It is an error if there is no such
/// user, unless a setting allows that. With `suggest`, the error may name a similar user.
pub fn user_named(reader: &Reader, name: Option<&str>, suggest: bool) -> Result<Option<Ref>> {
    let Some(name) = name.filter(|name| !name.is_empty()) else { return Ok(None) };
    let user = Kind::User.of(Key::checked(name)?);
    // Only a user that exists has entries or groups. A check reads the first, and often the second. So
    // this usually spares reading the node.
    let exists = || {
        reader.has_any_entry(&user)
            || !reader.containers(&user).is_empty()
            || reader.node(&user).is_some()
    };
    if !ALLOW_UNKNOWN_USERS.get() && !exists() {
        return Err(integrity::unknown(reader, &user, suggest));
    }
    Ok(Some(user))
}

/// Whether the role outside any `SECURITY DEFINER` function is a superuser, and has named no user.
pub fn is_superusers_session() -> Result<bool> {
    Ok(roles::is_superuser(roles::outer_user())
        && NamedUser::from_settings()?.is_none()
        && NamedUser::from_claims()?.is_none())
}

/// The user with the role's name, if there is one.
fn user_of_role(reader: &Reader, role: Oid) -> Option<Ref> {
    let user = Kind::User.of(Key::new(&roles::exact_role_name(role)?));
    reader.node(&user).is_some().then_some(user)
}

fn not_a_gateway(role: Oid) -> Error {
    Error::new(Code::Denied, format!("role \"{}\" may not name a user", roles::role_name(role)))
        .detail("Only a gateway may set pg_rights.username.")
        .hint("Reset that setting, and the role asks as the user of its own name. A gateway is a role with EXECUTE on rights.act_as, and can act as any user, administrators too.")
}

impl Identity {
    pub fn resolve(reader: &Reader) -> Result<Self> {
        Ok(Self::without_memberships(reader)?.in_state(reader))
    }

    /// The same, but the only groups among its principals are those that a gateway has named.
    pub(super) fn without_memberships(reader: &Reader) -> Result<Self> {
        Self::resolve_for(reader, Purpose::Check)
    }

    /// As [`Self::resolve`], but a superuser may have named a user that does not exist. The change may
    /// be about to create that user. In the trigger of a checked mirror, it is that trigger's actor.
    pub fn resolve_for_change(reader: &Reader) -> Result<Self> {
        let identity = match MirrorActor::current() {
            None => Self::resolve_for(reader, Purpose::Change)?,
            Some(MirrorActor::Administrator) => Self::resolve_for(reader, Purpose::ExemptChange)?,
            Some(MirrorActor::Writer(writer)) => {
                let user = user_named(reader, writer.user.as_deref(), false)?;
                Self::of_user(reader, user.as_ref(), &writer.groups)
            }
        };
        Ok(identity.in_state(reader))
    }

    /// The value of `pg_rights_mirror.actor` that has a mirror act as this user.
    pub fn as_mirror_actor(&self) -> String {
        mirror_actor::setting_for(self.user(), &self.groups)
    }

    /// A user who is neither a gateway nor a superuser, without memberships. Groups that do not exist
    /// are passed over.
    fn of_user(reader: &Reader, user: Option<&Ref>, group_names: &[String]) -> Self {
        let groups = group_names.iter().map(|name| Kind::Group.of(Key::new(name)));
        let groups: Vec<Ref> = groups.filter(|group| reader.node(group).is_some()).collect();
        let principals = membership::principals_alone(user, &groups);
        Self { principals, groups, gateway: false, superuser: false }
    }

    fn resolve_for(reader: &Reader, purpose: Purpose) -> Result<Self> {
        let is_gateway = |role| privileges::may_execute(reader.registry.schema.act_as, role);
        let (role, current_user) = (roles::outer_user(), roles::current_user());
        let role_is_gateway = is_gateway(role);
        let in_settings = NamedUser::from_settings()?;
        if in_settings.is_some() && !role_is_gateway {
            return Err(not_a_gateway(role));
        }

        // A security-restricted operation asks as the owner of its object. So a materialized view
        // holds what its owner may read, whoever refreshes it.
        let owner = restricted::owner();
        let gateway = owner.map_or(role_is_gateway, is_gateway);
        let named = match in_settings {
            _ if !gateway => None,
            None if role_is_gateway => NamedUser::from_claims()?,
            in_settings => in_settings,
        };

        // In such an operation, and in a foreign key's action, the current user did not choose the
        // code that runs, and so does not lend it a superuser's power. A superuser who names a user
        // gives that power up too, except within a superuser's `SECURITY DEFINER` function.
        let is_in_definer_function = current_user != role;
        let lends_power =
            !roles::is_in_referential_action() && (is_in_definer_function || named.is_none());
        let superuser = roles::is_superuser(current_user)
            && owner.is_none()
            && (lends_power || purpose == Purpose::ExemptChange);

        let named = named.unwrap_or_default();
        let user = if gateway {
            match user_named(reader, named.user.as_deref(), false) {
                Err(_) if purpose != Purpose::Check && superuser => None,
                found => found?,
            }
        } else {
            user_of_role(reader, owner.unwrap_or(role))
        };
        Ok(Self { gateway, superuser, ..Self::of_user(reader, user.as_ref(), &named.groups) })
    }

    /// The same user and named groups, with the memberships that `reader` shows.
    pub fn in_state(&self, reader: &Reader) -> Self {
        let principals = membership::principals_with(reader, self.user(), &self.groups);
        Self { principals, ..self.clone() }
    }

    /// The identity that decides what a warning or a hint may name. Those go to the client, who does not
    /// have the power of a superuser whose code happens to run: a `SECURITY DEFINER` function, or from
    /// PostgreSQL 18 on, an AFTER trigger for a foreign key's action on a superuser's table.
    pub fn of_client(&self) -> Self {
        Self {
            superuser: self.superuser && roles::is_superuser(roles::outer_user()),
            ..self.clone()
        }
    }

    pub fn user(&self) -> Option<&Ref> {
        self.principals.user()
    }

    /// The user who owns what this identity creates. What a superuser creates has no owner.
    pub fn creator(&self) -> Option<&Ref> {
        if self.superuser { None } else { self.user() }
    }

    pub fn actor<'a>(&'a self, facts: &'a dyn Facts) -> Actor<'a> {
        Actor { facts, user: &self.principals, superuser: self.superuser }
    }

    /// Whether `name` is this identity's user. No name, or an empty one, is the anonymous user's.
    pub fn is_named(&self, name: Option<&str>) -> bool {
        match (self.user(), name.filter(|name| !name.is_empty())) {
            (Some(user), Some(name)) => user.key.is(name),
            (user, name) => user.is_none() && name.is_none(),
        }
    }

    /// The identity to answer for when this one asks about the user `name`, if it may do that.
    pub fn for_user(&self, reader: &Reader, name: Option<&str>) -> Result<Self> {
        if self.is_named(name) {
            return Ok(self.clone());
        }
        let is_manager = || self.actor(reader).needs_management().is_ok();
        // Anybody may ask what an anonymous user may do.
        if name.is_some_and(|name| !name.is_empty()) && !self.gateway && !is_manager() {
            return Err(Error::new(Code::Denied, "permission denied to ask about another user")
                .detail(format!(
                    "That takes a gateway, an administrator, or the right \"{RIGHTS_MANAGEMENT}\"."
                )).hint("Leave out the user's name to ask about yourself, or ask through a gateway: a role with EXECUTE on rights.act_as."));
        }
        let user = match user_named(reader, name, false) {
            // Only a manager's error may give away the names of other users.
            Err(_) if is_manager() => user_named(reader, name, true)?,
            found => found?,
        };
        let principals = membership::principals_with(reader, user.as_ref(), &[]);
        Ok(Self { principals, groups: Vec::new(), ..*self })
    }
}
