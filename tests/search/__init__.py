"""`search_indexes`: its plans, what meets hidden rows, and nearest neighbours."""
