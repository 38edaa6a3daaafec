from benchmarks.moments import stages

stages()
