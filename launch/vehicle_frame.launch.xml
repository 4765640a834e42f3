<?xml version="1.0"?>
<!-- Finds how the IMU is mounted in a vehicle. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/plumbline.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in 'imu=/accel imu=/gyro'"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="vel_topic" default="gps/vel" description="geometry_msgs/TwistStamped, east-north-up"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>
  <arg name="vehicle_imu_topic" default="imu/data_vehicle" description="Output: sensor_msgs/Imu in vehicle axes"/>

  <node pkg="plumbline" exec="vehicle_frame_node" name="vehicle_frame" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="gps/vel" to="$(var vel_topic)"/>
    <remap from="odom" to="$(var odom_topic)"/>
    <remap from="imu/data_vehicle" to="$(var vehicle_imu_topic)"/>
  </node>
</launch>
