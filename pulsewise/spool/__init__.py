"""The spool: a copy on disk of every sweep that is not yet in its file (docs/operations.md).

The integrate stage writes each ray there as it publishes it. The archive strikes a sweep off once it is in a file, and
finishes from the spool whatever the quality stage does not deliver whole.
"""
