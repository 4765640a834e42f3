# nav2.launch.xml reads this after its parameter file when `map` is given: the global costmap takes the map's walls.

/**/lifecycle_manager:
  ros__parameters:
    node_names: [map_server, controller_server, planner_server, behavior_server, bt_navigator]

/**/global_costmap:
  ros__parameters:
    rolling_window: false
    plugins: [static_layer, obstacle_layer, inflation_layer]
    static_layer:
      plugin: nav2_costmap_2d::StaticLayer
      map_subscribe_transient_local: true
