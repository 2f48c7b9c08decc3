"""The HTTP shell: routes, connection limits, and the processes that serve them."""
