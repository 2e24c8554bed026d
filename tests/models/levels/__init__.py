"""The `levels` model: four levels that pass from parents to children, and visibility."""
