"""The pacing strategies, one module each, and the dispatch between them."""
