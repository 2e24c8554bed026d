"""Import, export and the JSON format of ACLs."""
