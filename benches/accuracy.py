"""What the suite does not score: storms as they were known in real time, and covariances under Stein's loss."""

import argparse
from pathlib import Path

from common import SHARED_DATA, machine
from covariance_means import compare_covariances
from real_time import compare_in_real_time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED_DATA, help="the third-party data")
    data = parser.parse_args().data
    print(machine())
    compare_in_real_time(data / "storms")
    compare_covariances(data / "spd" / "realized-covariance.csv", 2137)
    compare_covariances(data / "spd" / "dow-10.csv.gz", 1500)


if __name__ == "__main__":
    main()
