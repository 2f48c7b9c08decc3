"""The routes that are not part of the admin API."""
