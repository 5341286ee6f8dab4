"""What the estimators share: the level loop, moves, mixtures, weighted sampling, stopping."""
