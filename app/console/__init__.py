"""The operator's pages, and the figures that they show."""
