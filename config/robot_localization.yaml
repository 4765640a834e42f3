# For robot_localization.launch.xml; docs/navigation.md explains it.
# Each *_config lists x y z, roll pitch yaw, their six rates, and the three accelerations.

/**/heading:
  ros__parameters:
    require_true_north: true  # the map's axes are true east and north
    output_frame: base_link   # robot_localization takes a mounting out by Euler angles, which fails for a steep one

/**/vehicle_frame:  # started only with find_mounting:=true
  ros__parameters:
    base_frame: base_link
    imu_position: [0.0, 0.0, 0.0]

# odom -> base_link must be smooth, so it takes rates alone. Turn off the wheel driver's own broadcast of it.
/**/ekf_odom:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: odom
    odom0: odom
    odom0_config: [false, false, false,  false, false, false,  true, true, false,  false, false, true,  false, false, false]
    imu0: imu/data_levelled
    imu0_config: [false, false, false,  false, false, false,  false, false, false,  false, false, true,  false, false, false]

# map -> odom adds the absolute yaw and the satellite position.
/**/ekf_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    odom0: odom
    odom0_config: [false, false, false,  false, false, false,  true, true, false,  false, false, true,  false, false, false]
    odom1: odometry/gps
    odom1_config: [true, true, false,  false, false, false,  false, false, false,  false, false, false,  false, false, false]
    imu0: imu/data
    imu0_config: [false, false, false,  false, false, true,  false, false, false,  false, false, true,  false, false, false]
    imu0_differential: false
    imu0_relative: false
    # The yaw is unknown until imu/data gives it. No fix comes before then that would seem to show it.
    initial_estimate_covariance: [1.0e-9, 1.0e-9, 1.0e-9,  1.0e-9, 1.0e-9, 10.0,  1.0e-9, 1.0e-9, 1.0e-9,  1.0e-9, 1.0e-9, 1.0e-9,  1.0e-9, 1.0e-9, 1.0e-9]

/**/navsat_transform:
  ros__parameters:
    frequency: 30.0
    # imu/data reads zero facing true east. Anything else here would apply the correction twice.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    # This keeps the map's axes east and north. If false, the map is turned for good by whatever ekf_map's yaw lacked
    # of the IMU's when the first fix came.
    use_odometry_yaw: true
    wait_for_datum: false
    zero_altitude: true
