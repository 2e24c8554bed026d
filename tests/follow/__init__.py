"""Users, groups, members and pools that follow an application's own tables."""
