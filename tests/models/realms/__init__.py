"""The `realms` model: pools, collections, tags, owners and rights with parameters."""
