"""One module per public operation: its maths, its parameters and its halo."""
