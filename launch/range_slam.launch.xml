<?xml version="1.0"?>
<!-- Finds a path and a map of beacons from ranges, and a full pose where there is an IMU. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/plumbline.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in range=/uwb/*"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="anchors_file" default="" description="A CSV file of surveyed beacons: beacon,x,y,z"/>
  <arg name="range_topic" default="range" description="sensor_msgs/Range; frame_id names the beacon"/>
  <arg name="ranges_topic" default="ranges" description="plumbline/Ranges"/>
  <arg name="tdoa_topic" default="tdoa" description="plumbline/Differences"/>
  <arg name="links_topic" default="links" description="plumbline/Links, the ranges between beacons"/>
  <arg name="pressure_topic" default="pressure" description="sensor_msgs/FluidPressure"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>
  <arg name="slam_odometry_topic" default="range_slam/odometry" description="Output: nav_msgs/Odometry in the map"/>
  <arg name="slam_fix_topic" default="range_slam/fix" description="Output: sensor_msgs/NavSatFix, also without a sky"/>

  <node pkg="plumbline" exec="range_slam_node" name="range_slam" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param name="anchors_file" value="$(var anchors_file)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="range" to="$(var range_topic)"/>
    <remap from="ranges" to="$(var ranges_topic)"/>
    <remap from="tdoa" to="$(var tdoa_topic)"/>
    <remap from="links" to="$(var links_topic)"/>
    <remap from="pressure" to="$(var pressure_topic)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="odom" to="$(var odom_topic)"/>
    <remap from="range_slam/odometry" to="$(var slam_odometry_topic)"/>
    <remap from="range_slam/fix" to="$(var slam_fix_topic)"/>
  </node>
</launch>
