"""Default models: how features are coded, the logits, the trees, and one way to fit any of them."""
