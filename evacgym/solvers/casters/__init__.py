"""C-CASTERS: the routes of the ASTERS model, booked through doors and nodes that have limits."""
