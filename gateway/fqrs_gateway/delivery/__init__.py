"""When a result counts as delivered, and when it is tried again."""
