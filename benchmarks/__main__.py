from benchmarks.moments import main

main()
