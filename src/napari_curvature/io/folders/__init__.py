"""A folder of numbered files as one stack."""
