"""Between the environments and what plays in them: policies, agents and networks."""
