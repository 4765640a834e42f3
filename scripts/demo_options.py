"""The options of scripts/demo. This needs no ROS, so they are checked before anything is built."""

import argparse

#: The nodes that each scene can decide.
SCENES = {"robot": ("gravity", "heading", "vehicle_frame", "range_slam"), "walker": ("gravity", "gait_frame")}


def parse() -> argparse.Namespace:
    about = "Builds the nodes, replays simulated scenes through them, and prints what they published beside the truth."
    parser = argparse.ArgumentParser(prog="scripts/demo", description=about)
    parser.add_argument("--scene", choices=SCENES, action="append", help="the default is both")
    parser.add_argument("--seed", type=int, default=1, help="decides the noise, the mounting and the route")
    parser.add_argument("--rate", type=float, default=8.0, help="seconds of the recording per second")
    arguments = parser.parse_args()
    if not 0.001 <= arguments.rate <= 1000:
        parser.error("--rate takes a number from 0.001 to 1000")
    return arguments


if __name__ == "__main__":
    parse()
