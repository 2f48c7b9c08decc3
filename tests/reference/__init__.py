"""The rules of a bid in plain Python. The tests hold the compiled path equal to them.

Nothing here is cached or tuned. Only the decision itself, in `bidder_core`, is shared with the
product. A change to how a request is read or a bid is written is made in both places.
"""
