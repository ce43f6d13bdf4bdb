"""The exact optima of the environments of one evacuee."""
