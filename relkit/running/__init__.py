"""One call of an estimator: its gate to the model, workers, solvers, journal and progress."""
