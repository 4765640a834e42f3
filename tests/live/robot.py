"""A simulated indoor robot with wheels, an oblique IMU and tags off its centre, in a hall under six beacons."""

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Quaternion, Transform, TransformStamped
from plumbline.msg import BeaconRange, Ranges
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensors import SECOND, START, G, imu, matrix, odometry, stamped, stamps, vector
from tf2_msgs.msg import TFMessage

STEP = 0.02
BEACONS = np.array([[0, 0, 2.6], [8, -0.3, 2.9], [16, 0, 2.5], [16, 10, 2.8], [8, 10.3, 2.5], [0, 10, 2.7]])
ROUND = "wait:3 go:13,3 go:13,8 go:3,8 go:3,3 go:9,5 wait:3"
ONE_TAG = ((0.6, 0.15, 0.6),)
TWO_TAGS = ((0.3, 0.15, 0.6), (-0.3, -0.15, 0.6))
IMU_PLACE, IMU_TURN = np.array([-0.1, 0.05, 0.2]), (0.5, 0.5, -0.1, 0.7)


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def about_z(yaw):
    return np.cos(yaw / 2), 0.0, 0.0, np.sin(yaw / 2)


def yaw_of(quaternion):
    return np.arctan2(*matrix((quaternion.w, quaternion.x, quaternion.y, quaternion.z))[1::-1, 0])


def turned(yaw, vectors):
    flat = np.exp(1j * yaw) * (vectors[..., 0] + 1j * vectors[..., 1])
    return np.stack([flat.real, flat.imag, vectors[..., 2] + 0 * flat.real], -1)


def transform(parent, child, place, turn=(1, 0, 0, 0), stamp=0):
    rotation = Quaternion(**dict(zip("wxyz", map(float, turn), strict=True)))
    joint = TransformStamped(child_frame_id=child, transform=Transform(translation=vector(place), rotation=rotation))
    return stamped(joint, stamp, parent)


def publish_urdf(ros, joints):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=joints))


def urdf(tags=ONE_TAG):
    places = [transform("base_link", f"tag{number}", place) for number, place in enumerate(tags)]
    return [transform("base_link", "imu", IMU_PLACE, IMU_TURN), *places]


def anchors_file(folder):
    rows = "".join(f"A{number},{x},{y},{z}\n" for number, (x, y, z) in enumerate(BEACONS))
    (folder / "anchors.csv").write_text("beacon,x,y,z\n" + rows)
    return folder / "anchors.csv"


def pose(stamp, x, y, yaw, sigmas=(0.0, 0.0), frame="map"):
    message = stamped(PoseWithCovarianceStamped(), stamp, frame)
    message.pose.pose = odometry(stamp, float(x), float(y), 0.0, *about_z(yaw)).pose.pose
    message.pose.covariance[[0, 7, 35]] = np.square(sigmas)[[0, 0, 1]]
    return message


def plan(script, start):
    """Rows of the true x, y and yaw, and of the wheels'. `carry:X,Y,YAW` moves the robot while its wheels stand."""
    true, wheels, rates, rows = np.array(start, float), np.zeros(3), np.zeros(2), []

    def roll(*wanted):
        rates[:] += np.clip(wanted - rates, [-0.5 * STEP, -1.5 * STEP], [0.5 * STEP, 1.5 * STEP])
        for place, (way, angle) in (true, rates * STEP), (wheels, rates * STEP * [1.01, 1.02]):
            place += [way * np.cos(place[2] + angle / 2), way * np.sin(place[2] + angle / 2), angle]
        rows.append([*true, *wheels])

    for verb, _, numbers in (word.partition(":") for word in script.split()):
        numbers = np.array(numbers.split(","), float)
        for _ in range(round(numbers[0] / STEP) if verb == "wait" else 0):
            roll(0, 0)
        while verb == "go" and np.hypot(*(way := numbers - true[:2])) > 0.4:
            error = wrapped(np.arctan2(way[1], way[0]) - true[2])
            roll(0.7 * (abs(error) < 0.8), np.clip(1.5 * error, -0.7, 0.7))
        before = true.copy()
        for share in np.linspace(0, 1, round(4 / STEP) if verb == "carry" else 0):
            true[:] = before + numbers * (share - np.sin(2 * np.pi * share) / (2 * np.pi))
            rows.append([*true, *wheels])
    return np.array(rows)


class Drive:
    def __init__(self, script, start=(3, 3, 0.7), tags=ONE_TAG):
        self.rows, self.tags = plan(script, start), np.array(tags)
        self.stamps = [START + round(tick * STEP * SECOND) for tick in range(len(self.rows))]

    def messages(self, wheels=True, inertial=True):
        random, site = np.random.default_rng(len(self.rows)), np.random.default_rng(1)
        offsets, waves = site.normal(0, 0.03, 6), site.normal(0, 1.5, (6, 4, 2))
        base, yaw = self.rows[:, :3] * [1, 1, 0], self.rows[:, 2]
        speeds = np.gradient(base + turned(yaw, IMU_PLACE), STEP, axis=0)
        forces = turned(-yaw, np.gradient(speeds, STEP, axis=0) + np.array([0, 0, G])) @ matrix(IMU_TURN)
        rates = np.gradient(yaw, STEP)[:, None] * matrix(IMU_TURN)[2] + [0.004, -0.003, 0.005]
        messages = []
        for tick, stamp in enumerate(self.stamps):
            if inertial:
                noises = random.normal(0, 0.02, 3), random.normal(0, 0.002, 3)
                messages.append(imu(stamp, forces[tick] + noises[0], rates[tick] + noises[1]))
            if wheels and tick % 2 == 0:
                messages.append(odometry(stamp, *self.rows[tick, 3:5], 0.0, *about_z(self.rows[tick, 5])))
            for number, tag in enumerate(base[tick] + turned(yaw[tick], self.tags) if tick % 5 == 0 else []):
                read = np.linalg.norm(BEACONS - tag, axis=1) + offsets + 0.03 * np.sin(waves @ tag[:2]).sum(1)
                each = [
                    BeaconRange(beacon=f"A{n}", range=one) for n, one in enumerate(read + random.normal(0, 0.04, 6))
                ]
                messages.append(stamped(Ranges(ranges=each), stamp, f"tag{number}"))
        return messages

    def errors(self, transforms, child="odom"):
        """The seconds at which `map` -> `base_link` was given, and its errors in metres and degrees."""
        found = [one for message in transforms for one in message.transforms if one.child_frame_id == child]
        ticks = np.minimum(np.searchsorted(self.stamps, stamps(found)), len(self.rows) - 1)
        true, wheels = self.rows[ticks, :3].T, self.rows[ticks, 3:].T * (child == "odom")
        shift = np.array([complex(one.transform.translation.x, one.transform.translation.y) for one in found])
        yaw = np.array([yaw_of(one.transform.rotation) for one in found])
        place = shift + np.exp(1j * yaw) * (wheels[0] + 1j * wheels[1])
        return ticks * STEP, abs(place - true[0] - 1j * true[1]), np.degrees(abs(wrapped(yaw + wheels[2] - true[2])))

    def assert_localised(self, transforms, by, degrees=6.0, child="odom"):
        """From so many seconds on."""
        seconds, metres, angles = self.errors(transforms, child)
        assert seconds[0] <= by
        assert np.diff([*seconds, len(self.rows) * STEP]).max() < 1
        assert metres[seconds >= by].max() < 0.3
        assert angles[seconds >= by].max() < degrees
