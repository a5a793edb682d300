"""The middle lines of rods and worms."""
