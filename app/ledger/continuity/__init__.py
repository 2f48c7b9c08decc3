"""Keeps a ledger that comes back with less from spending a budget twice, or forgetting a pause.

Each node keeps what it last saw of the ledger in its data folder (`last_seen`), and compares the
ledger with that (`comparison`) whenever it books or leases (`guard`). A node that finds something
missing (`checker`) writes a report into the ledger (`loss_reports`), which stops every node, even
one that never saw what was lost. `bidder accept-loss` puts back what the reports hold, and starts a
new epoch (`acceptance`).
"""
