"""A scenario's settings, and the arrays made from them."""
