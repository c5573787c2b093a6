"""What a survey is run for: change over the years, weights from lengths, and a basin's mean density.

docs/equations.md has the steps. Nothing here imports JAX for concrete data of one survey.
"""
