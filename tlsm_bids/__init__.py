"""Topological lesion-symptom mapping."""
