"""The `gated` model: a system right and an objecttype's ACL must both allow an action."""
