"""One group analysis: a cohort and stages in, results out."""
