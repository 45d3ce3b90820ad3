"""PhysioNet WFDB records."""
