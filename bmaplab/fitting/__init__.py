"""`fit`: from a log to a model file, with the evidence for and against it."""
