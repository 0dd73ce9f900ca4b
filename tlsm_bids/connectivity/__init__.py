"""Lesion ICA, denoising and parcellation, on arrays."""
