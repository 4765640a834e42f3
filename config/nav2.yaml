# For nav2.launch.xml; docs/navigation.md explains it. It names Jazzy's plugins.
# Give your robot's radius and speed before it drives. The robot itself publishes odom -> base_link.

/**/range_slam:
  ros__parameters:
    motion: planar
    map_frame: map
    publish_tf: true
    transform_tolerance: 1.0

/**/lifecycle_manager:
  ros__parameters:
    autostart: true
    node_names: [controller_server, planner_server, behavior_server, bt_navigator]

/**/bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom

/**/behavior_server:
  ros__parameters:
    global_frame: map
    local_frame: odom
    robot_base_frame: base_link

/**/controller_server:
  ros__parameters:
    controller_plugins: [FollowPath]
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 0.3

/**/planner_server:
  ros__parameters:
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_navfn_planner::NavfnPlanner
      allow_unknown: true

# A map of beacons has no walls, so both costmaps roll with the robot and neither has a static layer.
# With the launch argument `map`, nav2_map.yaml changes that.
/**/global_costmap:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    # On its first start among anchors, a robot with one tag waits for `initialpose`.
    initial_transform_timeout: 3600.0
    rolling_window: true
    width: 60
    height: 60
    resolution: 0.1
    robot_radius: 0.3
    plugins: [obstacle_layer, inflation_layer]
    obstacle_layer:
      plugin: nav2_costmap_2d::ObstacleLayer
      observation_sources: scan
      scan: {topic: /scan, data_type: LaserScan, marking: true, clearing: true, max_obstacle_height: 2.0}
    inflation_layer:
      plugin: nav2_costmap_2d::InflationLayer

/**/local_costmap:
  ros__parameters:
    global_frame: odom
    robot_base_frame: base_link
    rolling_window: true
    width: 4
    height: 4
    resolution: 0.05
    robot_radius: 0.3
    plugins: [obstacle_layer, inflation_layer]
    obstacle_layer:
      plugin: nav2_costmap_2d::ObstacleLayer
      observation_sources: scan
      scan: {topic: /scan, data_type: LaserScan, marking: true, clearing: true, max_obstacle_height: 2.0}
    inflation_layer:
      plugin: nav2_costmap_2d::InflationLayer
