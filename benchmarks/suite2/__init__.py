"""What makes suite 2's tops, and this project's entries of its leaderboard."""
