"""The public Python API of rtb-bidder: from the logs, through scikit-learn, to a custom model."""

from bidder_launcher import own_app_package

with own_app_package():
    from rtb_bidder._logs import open_logs
    from rtb_bidder._saving import save_model
    from rtb_bidder._scoring import score
    from rtb_bidder._trees import to_bonsai

__all__ = ["open_logs", "save_model", "score", "to_bonsai"]
