<?xml version="1.0"?>
<!-- Finds a path and a map of beacons from ranges. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/plumbline.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in range=/uwb/*"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="range_topic" default="range" description="sensor_msgs/Range; frame_id names the beacon"/>
  <arg name="ranges_topic" default="ranges" description="plumbline/Ranges"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>
  <arg name="slam_odometry_topic" default="range_slam/odometry" description="Output: nav_msgs/Odometry in the map"/>

  <node pkg="plumbline" exec="range_slam_node" name="range_slam" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="range" to="$(var range_topic)"/>
    <remap from="ranges" to="$(var ranges_topic)"/>
    <remap from="odom" to="$(var odom_topic)"/>
    <remap from="range_slam/odometry" to="$(var slam_odometry_topic)"/>
  </node>
</launch>
