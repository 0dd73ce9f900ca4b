"""Finds and reads users' files."""
