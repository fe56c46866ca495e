"""How a table of a model file is declared and checked, for any kind of model."""
