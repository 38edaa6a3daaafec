"""Fields that are derived from the moments and their flags. `registry` lists them."""
