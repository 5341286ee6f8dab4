"""Problems, systems of failure modes, and the adapters that call a user's model."""
