"""What each release stored, offered and answered, and the tests that hold today's code to it.

A folder here is named after a release's commit. `freeze.py` writes it once, with that release's
code, and nobody edits it afterwards. These tests use only what a user can: the `bidder` command,
the routes, `rtb_bidder` and files. Moving or renaming internal code never changes them.
"""
