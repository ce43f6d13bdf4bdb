"""What depends on the machine: its compiler, and its devices."""
