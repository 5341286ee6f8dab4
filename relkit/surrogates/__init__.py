"""Learning a dear model, and auditing what was learnt."""

# With more inputs, a surrogate's own computing is long, and it seldom saves calls.
MOST_LEARNT = 100
