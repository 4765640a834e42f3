"""How late range_slam's node gives its poses while it maps a warehouse of 100 beacons blind.

    source scripts/env.bash && use_package release && python3 benches/warehouse_node.py

The scene is that of warehouse.py. Lateness runs from the client's call of `publish` to the time at which DDS takes the
pose with that stamp. Exits 1 if any pose is over 0.1 s late, or if the position drops out.
"""

import argparse
import itertools
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from plumbline.msg import BeaconRange, Ranges
from warehouse import ROOT, START, STEP, Site

sys.path.insert(0, str(ROOT / "scripts"))

from ros_client import Ros, nanos  # noqa: E402

MOST_LATE, LONGEST_GAP = 0.1, 1.0


def drive(ros: Ros, site: Site, speed: float) -> tuple[list[int], list[float]]:
    """The stamp of each pose, and the seconds by which it was late."""
    ranges = ros.publisher("ranges", Ranges)
    poses = ros.node.create_subscription(PoseWithCovarianceStamped, "range_slam/pose", print, 5000)
    ros.start("range_slam", reliable=True)
    ros.meet(["range_slam"])
    sent: dict[int, int] = {}
    taken: list[Any] = []
    began = time.monotonic()
    for step, heard in itertools.groupby(site.ranges, key=lambda entry: entry[0]):
        message = Ranges(ranges=[BeaconRange(beacon=f"b{beacon}", range=distance) for _, beacon, distance in heard])
        stamp = START * 10**9 + round(step * STEP * 1e9)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        time.sleep(max(0.0, began + step * STEP / speed - time.monotonic()))
        sent[stamp] = time.time_ns()
        ranges.publish(message)
        ros.take()
        with poses.handle:
            while pose := poses.handle.take_message(PoseWithCovarianceStamped, False):
                taken.append((nanos(pose[0].header.stamp), pose[1]["source_timestamp"]))
    return [stamp for stamp, _ in taken], [1e-9 * (published - sent[stamp]) for stamp, published in taken]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--speed", type=float, default=1.0, help="a faster replay leaves the solves less time")
    arguments, site = parser.parse_args(), Site.warehouse(10)
    with tempfile.TemporaryDirectory() as folder, Ros(Path(folder)) as ros:
        stamps, late = drive(ros, site, arguments.speed)
    gap = 1e-9 * float(np.diff([*stamps, round(1e9 * (START + site.seconds))]).max())
    print(f"{len(stamps)} poses in a drive of {site.seconds:.0f} s, the first after {1e-9 * stamps[0] - START:.0f} s")
    print(f"late by {1e3 * np.median(late):.1f} ms in the median and {1e3 * max(late):.0f} ms at most")
    print(f"the longest gap is {gap:.2f} s")
    return int(max(late) > MOST_LATE or gap > LONGEST_GAP)


if __name__ == "__main__":
    sys.exit(main())
