"""All that rests on JAX's internals. `test_internals.py` fails if JAX renames what it looks for."""
