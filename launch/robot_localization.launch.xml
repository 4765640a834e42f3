<?xml version="1.0"?>
<!-- Heading for robot_localization: an EKF in the odom frame, one in the map frame, and navsat_transform. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/robot_localization.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="base_frame" default="base_link" description="With frame_prefix: the robot's frame, less the prefix"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in 'imu=/accel imu=/gyro'"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="mag_topic" default="imu/mag" description="sensor_msgs/MagneticField"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="vel_topic" default="gps/vel" description="geometry_msgs/TwistStamped, east-north-up"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>
  <arg name="heading_topic" default="heading" description="Output: plumbline/Heading"/>
  <arg name="find_mounting" default="false"
       description="Learn base_link -> IMU by driving. Leave it false if the URDF gives the IMU a parent"/>

  <!-- Other packages' nodes take no prefix, so with one a second file renames their frames. -->
  <let name="frames_file" value="/dev/null"/>
  <let name="frames_file" value="$(find-pkg-share plumbline)/config/frame_prefix.yaml"
       if="$(eval 'bool(&quot;$(var frame_prefix)&quot;)')"/>

  <node pkg="plumbline" exec="heading_node" name="heading" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="in_vehicle_frame" value="$(var find_mounting)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="imu/mag" to="$(var mag_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="heading" to="$(var heading_topic)"/>
  </node>

  <node pkg="plumbline" exec="vehicle_frame_node" name="vehicle_frame" namespace="$(var namespace)" output="screen"
        if="$(var find_mounting)">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="gps/vel" to="$(var vel_topic)"/>
    <remap from="odom" to="$(var odom_topic)"/>
  </node>

  <node pkg="robot_localization" exec="ekf_node" name="ekf_odom" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var frames_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="odometry/filtered" to="odometry/local"/>
    <remap from="odom" to="$(var odom_topic)"/>
  </node>

  <node pkg="robot_localization" exec="ekf_node" name="ekf_map" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var frames_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="odometry/filtered" to="odometry/global"/>
    <remap from="odom" to="$(var odom_topic)"/>
  </node>

  <node pkg="robot_localization" exec="navsat_transform_node" name="navsat_transform"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="imu" to="imu/data"/>
    <remap from="odometry/filtered" to="odometry/global"/>
    <remap from="gps/fix" to="heading/fix"/>
  </node>
</launch>
