"""`bidder demo`: a server, and a simulated exchange that calls it over HTTP."""
