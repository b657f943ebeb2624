import sys

from benchmarks.page import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
