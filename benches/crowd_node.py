"""The share of a core that range_slam's node takes for the 100 tags of crowd.py, at their own pace.

    source scripts/env.bash && use_package release && python3 benches/crowd_node.py

Exits 1 if it takes more than one core, or if a tag's position is not given at the end.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from crowd import RATE, START, TAGS, ranges, write_anchors
from nav_msgs.msg import Odometry
from plumbline.msg import BeaconRange, Ranges

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scripts"))

from ros_client import Ros, nanos

SECONDS = 60


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, Ros(Path(folder)) as ros:
        publisher = ros.publisher("ranges", Ranges)
        tags = ros.node.create_subscription(Odometry, "range_slam/tags", print, 5000)
        node = ros.start("range_slam", reliable=True, anchors_file=str(write_anchors(Path(folder))))
        ros.meet(["range_slam"])
        began, before = time.monotonic(), node.cpu_seconds()
        for step, of_tags in enumerate(ranges(np.arange(SECONDS * RATE) / RATE)):
            time.sleep(max(0.0, began + step / RATE - time.monotonic()))
            for tag, heard in enumerate(of_tags):
                message = Ranges(ranges=[BeaconRange(beacon=f"b{one}", range=it) for one, it in enumerate(heard)])
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                    (START * RATE + step) * 10**9 // RATE, 10**9
                )
                message.header.frame_id = f"tag{tag}"
                publisher.publish(message)
        time.sleep(0.5)
        share, last = (node.cpu_seconds() - before) / SECONDS, {}
        with tags.handle:
            while taken := tags.handle.take_message(Odometry, False):
                last[taken[0].child_frame_id] = nanos(taken[0].header.stamp)
    followed = sum(1e-9 * stamp > START + SECONDS - 1 for stamp in last.values())
    print(f"{followed} of {TAGS} tags are up to date, on {100 * share:.0f} % of one core")
    return int(share > 1 or followed < TAGS)


if __name__ == "__main__":
    sys.exit(main())
