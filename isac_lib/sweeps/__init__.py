"""Monte Carlo: `run` has `sweep` and `summary` its means; the other files serve those two."""
