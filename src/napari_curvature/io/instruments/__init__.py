"""The formats that microscopes write."""
