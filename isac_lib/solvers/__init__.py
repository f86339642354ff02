"""A file for each method, and what they share. All work on the scaled problem (P3)."""
