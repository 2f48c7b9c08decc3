"""What a worker knows of single users beyond their history: memberships, opt-outs and erasures."""
