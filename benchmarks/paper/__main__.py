import sys

from benchmarks.paper import main

main(sys.argv[1:])
