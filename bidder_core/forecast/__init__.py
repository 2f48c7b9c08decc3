"""Response curves: what a line item would deliver at each control. Money is per impression."""
