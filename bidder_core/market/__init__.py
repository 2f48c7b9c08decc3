"""What it takes to win: the price model, the bids that teach it, and first-price shading."""
