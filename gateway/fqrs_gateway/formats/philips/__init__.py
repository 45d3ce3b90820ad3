"""Philips Sierra ECG XML."""
