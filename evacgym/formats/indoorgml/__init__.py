"""IndoorGML: its dual graph, its coordinates, and the floors that its heights give."""
