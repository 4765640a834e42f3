"""Sensor messages, made up or read from CSV, and a way to send them to nodes with none lost."""

import csv
import math
from collections import Counter
from decimal import Decimal

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TwistStamped, Vector3
from nav_msgs.msg import Odometry
from plumbline.msg import BeaconRange, Ranges
from ros_client import nanos
from sensor_msgs.msg import Imu, MagneticField, NavSatFix, Range

SECOND = 10**9
START = 1_750_000_000 * SECOND
G = 9.80665
#: In the order in which samples that share a stamp are taken.
TOPICS = {
    Imu: ("imu/data_raw", "imu"),
    MagneticField: ("imu/mag", "mag"),
    NavSatFix: ("gps/fix", "fix"),
    TwistStamped: ("gps/vel", "vel"),
    Odometry: ("odom", "odom"),
    Range: ("range", "range"),
    Ranges: ("ranges", "range"),
}
#: Messages between two round trips to every node: they fit in Fast DDS's shared memory.
BURST = 100
#: Messages of one sensor that a node may be behind: they fit in its queue.
WINDOW = 3800


def vector(values):
    x, y, z = map(float, values)
    return Vector3(x=x, y=y, z=z)


def xyz(value):
    return np.array([value.x, value.y, value.z])


def wxyz(value):
    return np.array([value.w, value.x, value.y, value.z])


def matrix(quaternion):
    w, *axis = quaternion
    cross = np.cross(np.eye(3), axis)
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def degrees_between(first, second):
    return math.degrees(math.atan2(np.linalg.norm(np.cross(first, second)), np.dot(first, second)))


def stamped(message, stamp, frame):
    message.header.stamp = Time(sec=stamp // SECOND, nanosec=stamp % SECOND)
    message.header.frame_id = frame
    return message


def imu(stamp, acceleration=(0, 0, G), rate=(0, 0, 0), frame="imu"):
    return stamped(Imu(linear_acceleration=vector(acceleration), angular_velocity=vector(rate)), stamp, frame)


def mag(stamp, field):
    return stamped(MagneticField(magnetic_field=vector(field)), stamp, "imu")


def fix(stamp, latitude, longitude, altitude=0.0, status=0):
    message = NavSatFix(latitude=latitude, longitude=longitude, altitude=altitude)
    message.status.status = status
    return stamped(message, stamp, "gps")


def velocity(stamp, speed, course):
    message = TwistStamped()
    message.twist.linear = vector((speed * math.sin(math.radians(course)), speed * math.cos(math.radians(course)), 0))
    return stamped(message, stamp, "gps")


def odometry(stamp, *values):
    message = Odometry(child_frame_id="base_link")
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    place.x, place.y, place.z, turn.w, turn.x, turn.y, turn.z = values
    return stamped(message, stamp, "odom")


def ranges(stamp, beacon, distance):
    return stamped(Ranges(ranges=[BeaconRange(beacon=beacon, range=distance)]), stamp, "")


def still(seconds, start=START, acceleration=(0, 0, G), **fields):
    """An IMU at rest, at 100 Hz."""
    return [imu(start + tick * SECOND // 100, acceleration, **fields) for tick in range(round(100 * seconds))]


def in_order(*streams):
    kinds = list(TOPICS)
    messages = [message for stream in streams for message in stream]
    return sorted(messages, key=lambda message: (nanos(message.header.stamp), kinds.index(type(message))))


def rows(file):
    """The stamp and the other cells of each row."""
    with file.open() as lines:
        return [(int(Decimal(row[0]) * SECOND), row[1:]) for row in list(csv.reader(lines))[1:]]


def table(file, width):
    """The stamps, and the first `width` numbers after each."""
    found = rows(file)
    return [stamp for stamp, _ in found], np.array([cells[:width] for _, cells in found], dtype=float)


def recorded(folder, *names, seconds=math.inf, after=0.0):
    """The messages of the named CSV files, or of all, from a stretch of the recording."""
    makers = {
        "imu": lambda stamp, cells: [imu(stamp, cells[:3], cells[3:6])],
        "mag": lambda stamp, cells: [mag(stamp, cells)],
        "gnss": lambda stamp, cells: (
            [fix(stamp, *map(float, cells[:3]))]
            + ([velocity(stamp, *map(float, cells[3:5]))] if any(cells[3:]) else [])
        ),
        "odom": lambda stamp, cells: [odometry(stamp, *map(float, cells))],
        "ranges": lambda stamp, cells: [ranges(stamp, cells[0], float(cells[1]))],
    }
    files = {name: rows(folder / f"{name}.csv") for name in names or makers if (folder / f"{name}.csv").exists()}
    start = min(found[0][0] for found in files.values()) + after * SECOND
    return in_order(
        message
        for name, found in files.items()
        for stamp, cells in found
        if 0 <= stamp - start < seconds * SECOND
        for message in makers[name](stamp, cells)
    )


def play(ros, nodes, messages, best_effort=False):
    """Publishes as fast as the nodes can take it, and returns once they have dealt with all of it.

    The stamps are the messages' own, so the speed makes no difference to the nodes.
    """
    kinds = {type(message) for message in messages}
    publishers = {kind: ros.publisher(TOPICS[kind][0], kind, best_effort) for kind in kinds}
    ros.meet(nodes)

    def received(node):
        counts = {key.split(".")[0]: value for key, value in ros.values(node, "input").items() if ".received" in key}
        return {role: int(count) for role, count in counts.items()}

    before, sent = {node: received(node) for node in nodes}, Counter()

    def backlog():
        """Of the sensors that a node takes. Until it has reported, that may be all."""
        counts = {node: received(node) or dict.fromkeys(sent, 0) for node in nodes}
        return max(before[node].get(role, 0) + sent[role] - n for node in nodes for role, n in counts[node].items())

    for first in range(0, len(messages), BURST):
        for message in messages[first : first + BURST]:
            publishers[type(message)].publish(message)
            sent[TOPICS[type(message)][1]] += len(message.ranges) if isinstance(message, Ranges) else 1
        ros.ping(nodes)
        ros.wait("room in the nodes' queues", lambda: backlog() < WINDOW)
    ros.wait("the nodes to take every message", lambda: backlog() <= 0)
    ros.ping(nodes)


def stamps(messages):
    return [nanos(message.header.stamp) for message in messages]
