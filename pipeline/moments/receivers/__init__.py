"""Receiver laws other than the square law. They replace the powers behind DBZH and ZDR, and nothing else."""
