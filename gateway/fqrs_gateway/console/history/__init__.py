"""A patient's ECGs side by side: their order, what changed between them, and the drawings of both."""
