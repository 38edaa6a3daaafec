"""A synthetic radar that looks at a physical scene."""
