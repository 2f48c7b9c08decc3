"""A worker's leases of budget, the holds that bids take from them, and reserves."""
