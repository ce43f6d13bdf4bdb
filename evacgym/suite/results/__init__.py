"""What follows from finished runs: their checks, their scores over seeds and tasks, and their differences."""
