"""An rclpy client that starts nodes and talks to them. The demo, the live tests and the benchmark share it."""

from __future__ import annotations

import fcntl
import json
import os
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

import rclpy
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

ESTIMATORS = ("gravity", "heading", "vehicle_frame", "gait_frame", "range_slam")
#: Seconds after which a wait fails. It is only reached by a fault, so it allows for a crowded machine.
PATIENCE = 90.0
#: Domains whose ports lie below the ephemeral range, less those that people pick by hand.
DOMAINS = range(50, 102)

T = TypeVar("T")


def executable(name: str) -> Path:
    """An installed node, or the command line."""
    prefix = Path(get_package_prefix("plumbline"))
    return prefix / "bin/plumbline" if name == "plumbline" else prefix / f"lib/plumbline/{name}_node"


def plumbline(*arguments: object) -> str:
    """Runs the command line and gives what it printed."""
    return subprocess.check_output([str(word) for word in (executable("plumbline"), *arguments)], text=True)


def nanos(stamp: Any) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


class Process:
    """A child in a process group of its own, whose output goes to a file."""

    def __init__(self, command: Sequence[object], env: Mapping[str, str], log: Path) -> None:
        self.log_file = log
        with log.open("w") as output:
            words = [str(word) for word in command]
            self.child = subprocess.Popen(
                words, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
            )

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        self.child.send_signal(how)
        return self.wait()

    def wait(self) -> int:
        return self.child.wait(PATIENCE)

    def has_failed(self) -> bool:
        return self.child.poll() not in (None, 0, -signal.SIGKILL)

    def cpu_seconds(self) -> float:
        """Of all the threads that it has now."""
        threads = Path(f"/proc/{self.child.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) * 1e-9

    def resident_bytes(self) -> int:
        return int(Path(f"/proc/{self.child.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def close(self) -> None:
        if self.child.poll() is None:
            try:
                self.stop()
            except subprocess.TimeoutExpired:
                os.killpg(self.child.pid, signal.SIGKILL)
                self.child.wait()


class Ros(ExitStack):
    """A ROS domain that nobody else on this machine uses, with one client node in it.

    Leaving the `with` block stops every process that it started. `folder` takes their logs and `ROS_HOME`.
    """

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.processes: list[Process] = []
        self._inboxes: list[tuple[Any, Callable[[Any], None]]] = []
        self._clients: dict[str, Any] = {}
        self._publishers: dict[str, Any] = {}
        self._statuses: dict[str, Any] = {}
        self._reports: Counter[str] = Counter()
        # A shell's background job ignores SIGINT, and so would a `ros2 launch` that it starts.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        domain = self._claim_domain()
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ["ROS_HOME"] = str(folder / "ros_home")
        self.env = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
        context = rclpy.Context()
        context.init(args=[], domain_id=domain)
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("client", context=context, start_parameter_services=False, enable_rosout=False)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)
        self.subscribe("/diagnostics", DiagnosticArray, self._note_diagnostics)

    def _claim_domain(self) -> int:
        for domain in random.sample(DOMAINS, len(DOMAINS)):
            with suppress(OSError):
                lock = self.enter_context((Path(tempfile.gettempdir()) / f"plumbline-domain-{domain}").open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return domain
        raise RuntimeError("every ROS domain is taken")

    def run(self, *command: object) -> Process:
        process = Process(command, self.env, self.folder / f"process-{len(self.processes)}.log")
        self.processes.append(process)
        self.callback(process.close)
        return process

    def start(self, name: str, *ros_arguments: object, **parameters: object) -> Process:
        """Starts one of our nodes, without waiting for it."""
        self.take()
        self._statuses = {key: status for key, status in self._statuses.items() if not key.startswith(f"{name}:")}
        settings = [word for key, value in parameters.items() for word in ("-p", f"{key}:={_yaml(value)}")]
        return self.run(executable(name), "--ros-args", *ros_arguments, *settings)

    def wait(self, what: str, condition: Callable[[], T | None], patience: float = PATIENCE) -> T:
        """Takes messages until `condition` gives something true, and returns that."""
        deadline = time.monotonic() + patience
        while True:
            self.take()
            if result := condition():
                return result
            if time.monotonic() > deadline or any(process.has_failed() for process in self.processes):
                logs = "\n".join(process.log for process in self.processes)
                raise TimeoutError(f"waited in vain for {what}\n{logs}")
            time.sleep(0.002)

    def subscribe(self, topic: str, kind: type, deliver: Callable[[Any], None], latched: bool = False) -> None:
        durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        qos = QoSProfile(depth=5000, durability=durability)
        self._inboxes.append((self.node.create_subscription(kind, topic, deliver, qos), deliver))

    def listen(self, topic: str, kind: type, latched: bool = False) -> list[Any]:
        """A list that grows by the topic's messages whenever the client waits."""
        messages: list[Any] = []
        self.subscribe(topic, kind, messages.append, latched)
        return messages

    def take(self) -> None:
        """Empties the subscriptions. The executor would take one message a spin, which is ten times slower."""
        for subscription, deliver in self._inboxes:
            with subscription.handle:
                while taken := subscription.handle.take_message(subscription.msg_type, False):
                    deliver(taken[0])

    def publisher(self, topic: str, kind: type, best_effort: bool = False) -> Any:
        if topic not in self._publishers:
            reliability = ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE
            qos = QoSProfile(depth=5000, reliability=reliability)
            self._publishers[topic] = self.node.create_publisher(kind, topic, qos)
        return self._publishers[topic]

    def request(self, service: str, kind: Any, **fields: object) -> Any:
        """Sends a request, and gives the future of its response."""
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        self.wait(service, self._clients[service].service_is_ready)
        return self._clients[service].call_async(kind.Request(**fields))

    def call(self, service: str, kind: Any, **fields: object) -> Any:
        """Calls a service. DDS drops the response to a client that it has not found yet, so that is asked again."""
        futures: list[Any] = []
        next_try = 0.0

        def answer() -> Any:
            nonlocal next_try
            if time.monotonic() > next_try:
                futures.append(self.request(service, kind, **fields))
                next_try = time.monotonic() + 2.0
            self._executor.spin_once(timeout_sec=0.01)
            return next((future.result() for future in futures if future.done()), None)

        return self.wait(f"an answer from {service}", answer)

    def set_parameter(self, node: str, name: str, value: object) -> Any:
        change = Parameter(name, value=value).to_parameter_msg()
        return self.call(f"/{node}/set_parameters", SetParameters, parameters=[change]).results[0]

    def meet(self, nodes: Iterable[str]) -> None:
        """Waits until the nodes spin, and have found every publisher and subscription that the client has made.

        Endpoints are announced in the order of their making, so it is enough that a new service client is answered.
        """
        for node in nodes:
            if client := self._clients.pop(f"/{node}/get_parameters", None):
                self.node.destroy_client(client)
            self.ping([node])

    def ping(self, nodes: Iterable[str]) -> None:
        """One round trip to each node, behind whatever is under way in either direction."""
        for node in nodes:
            self.call(f"/{node}/get_parameters", GetParameters)
        self.take()

    def status(self, node: str, subject: str) -> Any:
        """A node's latest diagnostic on a subject, if any."""
        return self._statuses.get(f"{node}: {subject}")

    def says(self, node: str, subject: str) -> str:
        status = self.status(node, subject)
        return str(status.message) if status else ""

    def values(self, node: str, subject: str) -> dict[str, str]:
        status = self.status(node, subject)
        return {pair.key: pair.value for pair in status.values} if status else {}

    def await_reports(self, nodes: Iterable[str], count: int) -> None:
        """Waits for more diagnostics from each node. Their latched topics are brought up to date before each."""
        self.take()
        wanted = Counter({f"/{node}": self._reports[f"/{node}"] + count for node in nodes})
        self.wait("diagnostics", lambda: self._reports >= wanted)

    def _note_diagnostics(self, report: Any) -> None:
        self._reports.update({status.hardware_id for status in report.status})
        self._statuses.update({status.name: status for status in report.status})


def _yaml(value: object) -> str:
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
