"""The paper's two layouts, what is fixed in them, and a simulator of them."""
