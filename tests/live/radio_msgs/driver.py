"""Publishes the first ranges of a ranges.csv as radio_msgs/Round, once there are so many subscribers, and stays.

Usage: driver.py FILE COUNT SUBSCRIBERS
"""

import sys
import time
from contextlib import suppress
from decimal import Decimal
from pathlib import Path

import rclpy
from radio_msgs.msg import Neighbour, Round
from rclpy.signals import SignalHandlerOptions

file, count, subscribers = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
with suppress(KeyboardInterrupt):
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    publisher = rclpy.create_node("driver").create_publisher(Round, "/uwb/round", count)
    while publisher.get_subscription_count() < subscribers:
        time.sleep(0.05)
    for line in file.read_text().splitlines()[1 : count + 1]:
        seconds, beacon, metres = line.split(",")
        message = Round(id=9)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(Decimal(seconds) * 10**9), 10**9)
        heard = Neighbour(id=beacon, distance_mm=round(1000 * float(metres)), raw=100 * float(metres))
        # An anchor that did not answer.
        message.nodes = [heard, Neighbour(id="lost", raw=1.0, error=3)]
        publisher.publish(message)
        time.sleep(0.001)
    time.sleep(600)
