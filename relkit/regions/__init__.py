"""Finding where a model fails: design points, scouts and the exploration of `estimate`."""
