"""What the measurements mean beside normal ECGs and the published limits."""
