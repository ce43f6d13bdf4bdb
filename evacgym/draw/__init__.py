"""The means of showing anything: tables, pages and figures. What is shown is drawn beside its own code."""
