"""Scoring cohorts: finding the ECGs, spreading the work, and writing the results as they come."""
