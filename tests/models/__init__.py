"""The rules that hold in more than one model. Each model has a folder for its own rules."""
