"""Work off the request's path: booking, following the journal, leases, pacing, reloads."""
