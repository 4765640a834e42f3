# The frames of robot_localization and Nav2 under a prefix. The two kits read this after their parameter file when
# `frame_prefix` is given, and fill in the launch arguments.

/**/ekf_odom:
  ros__parameters:
    map_frame: $(var frame_prefix)map
    odom_frame: $(var frame_prefix)odom
    base_link_frame: $(var frame_prefix)$(var base_frame)
    world_frame: $(var frame_prefix)odom

/**/ekf_map:
  ros__parameters:
    map_frame: $(var frame_prefix)map
    odom_frame: $(var frame_prefix)odom
    base_link_frame: $(var frame_prefix)$(var base_frame)
    world_frame: $(var frame_prefix)map

/**/bt_navigator:
  ros__parameters:
    global_frame: $(var frame_prefix)map
    robot_base_frame: $(var frame_prefix)$(var base_frame)

/**/behavior_server:
  ros__parameters:
    global_frame: $(var frame_prefix)map
    local_frame: $(var frame_prefix)odom
    robot_base_frame: $(var frame_prefix)$(var base_frame)

/**/global_costmap:
  ros__parameters:
    global_frame: $(var frame_prefix)map
    robot_base_frame: $(var frame_prefix)$(var base_frame)

/**/local_costmap:
  ros__parameters:
    global_frame: $(var frame_prefix)odom
    robot_base_frame: $(var frame_prefix)$(var base_frame)
