"""One folder per method. Its `function.py` holds the public function."""
