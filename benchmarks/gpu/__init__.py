"""What the programs would ask of a GPU, from compiling them for one. Nothing here is a timing."""
