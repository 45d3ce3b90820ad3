"""A watched folder. It is polled, since no file events arrive from a network share."""
