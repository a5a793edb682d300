"""From layers to Stacks, and from results to layers."""
