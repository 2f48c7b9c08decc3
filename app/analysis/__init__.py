"""Reports and training on the logs."""
