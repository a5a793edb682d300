"""The middle surfaces of thin, open membranes."""
