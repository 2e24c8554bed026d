//! The user and groups that a gateway has named, in the settings or in a JWT's claims.
//!
//! Any role can change those settings. [`identity`](super::identity) decides whether they count.

use serde_json::Value;

use super::settings::{self, ACTING, JWT_GROUPS_CLAIM, JWT_USER_CLAIM, USERNAME};
use crate::model::{Key, Result, json};
use crate::pg::{guc, input};

/// The default is an anonymous user.
#[derive(Default)]
pub struct NamedUser {
    /// The user's key. None if the user is anonymous.
    pub user: Option<String>,
    /// The keys of the groups that the user counts as a member of, beyond the stored ones.
    pub groups: Vec<String>,
}

impl NamedUser {
    /// From `pg_rights.username`, and from what `rights.act_as` has set. None if nobody has been
    /// named, which differs from having named an anonymous user.
    pub fn from_settings() -> Result<Option<Self>> {
        let user = settings::text(&USERNAME);
        let Some(acting) = settings::text(&ACTING) else {
            return Ok(user.map(|user| Self { user: Some(user), groups: Vec::new() }));
        };
        input::ensure_room_for_json(&acting)?;
        let user_and_groups: Vec<String> = serde_json::from_str(&acting).unwrap_or_default();
        // The groups belong to the user that they were named with. If `pg_rights.username` has since
        // been set to another user, that user must not get them.
        let groups = match user_and_groups.split_first() {
            Some((named_with, groups)) if named_with == user.as_deref().unwrap_or_default() => {
                groups.to_vec()
            }
            _ => Vec::new(),
        };
        Ok(Some(Self { user, groups }))
    }

    /// From `request.jwt.claims`, as PostgREST sets it. None if there are no claims, or if
    /// `pg_rights.jwt_user_claim` does not say which of them names the user.
    pub fn from_claims() -> Result<Option<Self>> {
        let Some(user_claim) = settings::text(&JWT_USER_CLAIM) else { return Ok(None) };
        let Some(claims) = guc::get(c"request.jwt.claims") else { return Ok(None) };
        let claims = input::parse_json(&claims, "request.jwt.claims", input::SMALL_TREE)?;
        json::object(&claims, "request.jwt.claims")?;
        let groups = match settings::text(&JWT_GROUPS_CLAIM).and_then(|name| claim(&claims, &name))
        {
            Some(Value::Array(groups)) => groups.iter().map(key_in_claim).collect::<Result<_>>()?,
            Some(group) => vec![key_in_claim(group)?],
            None => Vec::new(),
        };
        let user = claim(&claims, &user_claim).map(key_in_claim).transpose()?;
        Ok(Some(Self { user: user.filter(|key| !key.is_empty()), groups }))
    }
}

/// Whether claims can name the user. `request.jwt.claims` is not our setting, so no hook tells of a
/// change to it, and a [`ContextKey`](super::context_key::ContextKey) does not show one.
pub fn are_claims_used() -> bool {
    settings::text(&JWT_USER_CLAIM).is_some()
}

/// The claim of that name or, failing that, at that path of names with dots between them.
fn claim<'a>(claims: &'a Value, name: &str) -> Option<&'a Value> {
    let by_path = || name.split('.').try_fold(claims, |inner, step| inner.get(step));
    claims.get(name).or_else(by_path).filter(|value| !value.is_null())
}

fn key_in_claim(value: &Value) -> Result<String> {
    Ok(json::read::<Key>(value, "claim in request.jwt.claims")?.to_string())
}
