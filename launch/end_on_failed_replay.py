"""Ends the launch, as a failure, when the replay fails. XML can only end it on any exit, a clean one too."""

from launch.actions import RegisterEventHandler
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription


def check(event: ProcessExited, context: LaunchContext) -> None:
    if event.returncode != 0 and event.process_name.startswith("replay_node") and not context.is_shutdown:
        raise RuntimeError("the replay failed, for the reason that it gives above")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([RegisterEventHandler(OnProcessExit(on_exit=check))])
