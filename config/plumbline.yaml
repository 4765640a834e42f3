# The parameters that are set most often, at their defaults. docs/parameters.md lists them all.
# `/**/NAME` matches the node in any namespace. `plumbline run --params` reads this file too.

/**:
  ros__parameters:
    reliable: false         # best effort matches any publisher
    calibration_dir: auto   # ~/.ros/plumbline/NAMESPACE; none under use_sim_time
    input:                  # for drivers that do not give SI units
      acceleration_scale: 1.0
      angular_velocity_scale: 1.0
      field_scale: 1.0
      range_unit: 1.0

/**/gravity:
  ros__parameters:
    method: filtered

/**/heading:
  ros__parameters:
    use_mag: true
    declination_deg: auto   # from the World Magnetic Model, once there is a fix
    in_vehicle_frame: false

/**/vehicle_frame:
  ros__parameters:
    aligned_frame: vehicle_aligned
    base_frame: ""          # base_link publishes base_link -> IMU instead

/**/gait_frame:
  ros__parameters:
    aligned_frame: body_aligned

/**/range_slam:
  ros__parameters:
    motion: auto
    use_imu: true
    use_fix: true
    anchors_file: ""
    tags_file: ""
    earth_frame: /earth
    map_frame: map
    tag_frame: range_tag
