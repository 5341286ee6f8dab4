"""Problems, and the gate through which every model call passes."""
