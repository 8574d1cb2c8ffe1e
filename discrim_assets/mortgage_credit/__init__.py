"""Who wins and loses when a lender moves from a logit to machine learning (Fuster et al., 2022)."""
