"""Figures and pages, drawn from saved files only."""
