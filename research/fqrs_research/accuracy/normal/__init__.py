"""Builds a normal reference from a folder of normal ECGs."""
