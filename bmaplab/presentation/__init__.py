"""Results for people: tables, plots, progress, and the files that they go to."""
