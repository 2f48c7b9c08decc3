"""The bidder's own id for a browser, its syncs, and the changes that are made to single users."""
