"""Prints each VehicleOdometry as a line of JSON. It subscribes as PX4's agent does, with best effort."""

import contextlib
import json

import numpy as np
import rclpy
from px4_msgs.msg import VehicleOdometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy


def show(message):
    fields = {name: np.asarray(getattr(message, name)).tolist() for name in message.get_fields_and_field_types()}
    print(json.dumps(fields), flush=True)


rclpy.init()
node = rclpy.create_node("autopilot")
qos = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
node.create_subscription(VehicleOdometry, "/fmu/in/vehicle_visual_odometry", show, qos)
with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
