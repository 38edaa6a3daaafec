"""Archives split over workers, with the same results as one pass, and resumable."""
