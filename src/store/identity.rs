//! Who is asking.

use serde_json::Value;

use super::Reader;
use super::settings::{
    self, ACTING, ALLOW_UNKNOWN_USERS, JWT_GROUPS_CLAIM, JWT_USER_CLAIM, USERNAME,
};
use crate::engine::authorize::Actor;
use crate::engine::{Facts, Principals, integrity, membership};
use crate::model::right::RIGHTS_MANAGEMENT;
use crate::model::{Code, Error, Key, Kind, Ref, Result, json};
use crate::pg::{compat, guc, input, restricted, roles};

#[derive(Clone)]
pub struct Identity {
    /// Memberships for this transaction, beyond the stored ones.
    pub groups: Vec<Ref>,
    pub principals: Principals,
    /// Whether its role may name users.
    pub gateway: bool,
    /// Whether it is an administrator by its role.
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

/// What a gateway has said.
#[derive(Default)]
struct Named {
    user: Option<String>,
    groups: Vec<String>,
    /// Even naming nobody counts.
    at_all: bool,
}

impl Named {
    fn by_settings() -> Result<Self> {
        let (user, acting) = (settings::text(&USERNAME), settings::text(&ACTING));
        let at_all = user.is_some() || acting.is_some();
        acting.as_deref().map_or(Ok(()), input::ensure_room_for_json)?;
        let acting: Vec<String> =
            acting.and_then(|it| serde_json::from_str(&it).ok()).unwrap_or_default();
        // The groups belong to the user that they were named with.
        let groups =
            acting.split_first().filter(|(with, _)| *with == user.as_deref().unwrap_or_default());
        Ok(Self {
            groups: groups.map(|(_, groups)| groups.to_vec()).unwrap_or_default(),
            user,
            at_all,
        })
    }

    fn by_claims() -> Result<Self> {
        let claim_names = settings::text(&JWT_USER_CLAIM);
        let claims = claim_names.as_ref().and_then(|_| guc::get(c"request.jwt.claims"));
        let Some(claims) = claims else { return Ok(Self::default()) };
        let claims = input::parse_json(&claims, "request.jwt.claims", input::SMALL_TREE)?;
        json::object(&claims, "request.jwt.claims")?;
        let claim = |name: Option<String>| {
            let name = name?;
            claims
                .get(&name)
                .or_else(|| name.split('.').try_fold(&claims, |inner, step| inner.get(step)))
                .filter(|it| !it.is_null())
        };
        let key = |id: &Value| {
            json::read::<Key>(id, "claim in request.jwt.claims").map(|key| key.to_string())
        };
        let groups = match claim(settings::text(&JWT_GROUPS_CLAIM)) {
            Some(Value::Array(groups)) => groups.iter().map(key).collect::<Result<_>>()?,
            single => single.map(key).into_iter().collect::<Result<_>>()?,
        };
        Ok(Self {
            user: claim(claim_names).map(key).transpose()?.filter(|it| !it.is_empty()),
            groups,
            at_all: true,
        })
    }
}

/// Whether the identity can change with no sign that a [`super::stamp::ContextKey`] would show.
pub fn follows_claims() -> bool {
    settings::text(&JWT_USER_CLAIM).is_some()
}

/// The user of that name, who must exist. No name is nobody.
pub fn user_named(reader: &Reader, name: Option<&str>, suggest: bool) -> Result<Option<Ref>> {
    let Some(name) = name.filter(|name| !name.is_empty()) else { return Ok(None) };
    let user = Kind::User.of(Key::checked(name)?);
    // Its groups are needed anyway, and only a user that exists is a member.
    let exists = || !reader.containers(&user).is_empty() || reader.node(&user).is_some();
    if !ALLOW_UNKNOWN_USERS.get() && !exists() {
        return Err(integrity::unknown(reader, &user, suggest));
    }
    Ok(Some(user))
}

impl Identity {
    pub fn resolve(reader: &Reader) -> Result<Self> {
        Self::find(reader, false)
    }

    /// For a change. An administrator by its role may be about to make the user that is named.
    pub fn resolve_for_change(reader: &Reader) -> Result<Self> {
        Self::find(reader, true)
    }

    fn find(reader: &Reader, changing: bool) -> Result<Self> {
        let (role, current, act_as) =
            (roles::outer_user(), roles::current_user(), reader.registry.schema.act_as);
        let may_name = compat::may_execute(act_as, role);
        let mut named = Named::by_settings()?;
        if named.at_all && !may_name {
            return Err(Error::new(
                Code::Denied,
                format!("role \"{}\" may not name a user", roles::role_name(role)),
            )
            .detail("Only a gateway may set pg_rights.username.")
            .hint("A gateway is a role with EXECUTE on rights.act_as."));
        }
        // In these two, the code that runs is not that of the role that happens to run it.
        let (owner, borrowed) = (restricted::owner(), roles::is_in_referential_action());
        // A materialized view holds what its owner may read, whoever refreshes it.
        let asking_role = owner.unwrap_or(role);
        let gateway = owner.map_or(may_name, |owner| compat::may_execute(act_as, owner));
        if !gateway {
            named = Named::default();
        } else if may_name && !named.at_all {
            named = Named::by_claims()?;
        }
        let superuser = roles::is_superuser(current)
            && owner.is_none()
            && !borrowed
            && (current != role || !named.at_all);

        let user = match gateway {
            true => user_named(reader, named.user.as_deref(), false)
                .or_else(|it| if changing && superuser { Ok(None) } else { Err(it) })?,
            false => roles::exact_role_name(asking_role)
                .map(|name| Kind::User.of(Key::new(&name)))
                .filter(|user| reader.node(user).is_some()),
        };
        let groups = named.groups.iter().map(|name| Kind::Group.of(Key::new(name)));
        let groups: Vec<Ref> = groups.filter(|group| reader.node(group).is_some()).collect();
        Ok(Self {
            principals: membership::principals_with(reader, user.as_ref(), &groups),
            groups,
            gateway,
            superuser,
        })
    }

    pub fn user(&self) -> Option<&Ref> {
        self.principals.user()
    }

    /// Who owns what is made. An administrator by its role makes things for nobody.
    pub fn creator(&self) -> Option<&Ref> {
        self.user().filter(|_| !self.superuser)
    }

    pub fn actor<'a>(&'a self, facts: &'a dyn Facts) -> Actor<'a> {
        Actor { facts, user: &self.principals, superuser: self.superuser }
    }

    pub fn is_named(&self, name: Option<&str>) -> bool {
        match (self.user(), name.filter(|name| !name.is_empty())) {
            (Some(user), Some(name)) => user.key.is(name),
            (user, name) => user.is_none() && name.is_none(),
        }
    }

    /// The identity that a question about the user `name` is answered for.
    pub fn for_user(&self, reader: &Reader, name: Option<&str>) -> Result<Self> {
        if self.is_named(name) {
            return Ok(self.clone());
        }
        let manager = || self.actor(reader).needs_management().is_ok();
        // Anybody can find out what nobody in particular may do.
        if name.is_some_and(|name| !name.is_empty()) && !self.gateway && !manager() {
            return Err(Error::new(Code::Denied, "permission denied to ask about another user")
                .detail(format!(
                    "That takes a gateway, an administrator, or the right \"{RIGHTS_MANAGEMENT}\"."
                )));
        }
        let user = user_named(reader, name, false)
            .or_else(|it| if manager() { user_named(reader, name, true) } else { Err(it) })?;
        Ok(Self {
            principals: membership::principals_with(reader, user.as_ref(), &[]),
            groups: Vec::new(),
            ..*self
        })
    }
}
