"""Tree ensembles: their stored form, their tables, and their evaluation."""
