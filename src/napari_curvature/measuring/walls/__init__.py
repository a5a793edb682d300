"""The walls between the cells of a tissue."""
