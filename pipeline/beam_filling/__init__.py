"""Nonuniform beam filling: profiles along range, their gradients across the beam, and the indexes."""
