"""The project's own JSON message."""
