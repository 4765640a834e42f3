<?xml version="1.0"?>
<!-- Plays a recording through the five estimators. They stay when it has ended, and stop if it fails. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/plumbline.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="true" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="recording" description="A bag or a folder of CSV files"/>
  <arg name="rate" default="1.0" description="Seconds of the recording per second"/>
  <arg name="looping" default="false" description="Start again at the end"/>
  <arg name="estimators" default="true" description="Start the estimators too"/>
  <arg name="topics" default="" description="Which of the recording's topics to take, as in 'imu=/a/imu odom=none'"/>
  <arg name="fields" default="" description="Which column or field holds what, where the guess is wrong"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="mag_topic" default="imu/mag" description="sensor_msgs/MagneticField"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="vel_topic" default="gps/vel" description="geometry_msgs/TwistStamped, east-north-up"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>
  <arg name="range_topic" default="range" description="sensor_msgs/Range; frame_id names the beacon"/>
  <arg name="ranges_topic" default="ranges" description="plumbline/Ranges"/>
  <arg name="heading_topic" default="heading" description="Output: plumbline/Heading"/>

  <include file="$(find-pkg-share plumbline)/launch/end_on_failed_replay.py"/>

  <node pkg="plumbline" exec="replay_node" name="replay" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="topics" value="$(var topics)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="recording" value="$(var recording)" type="str"/>
    <param name="rate" value="$(var rate)"/>
    <param name="looping" value="$(var looping)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="imu/mag" to="$(var mag_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="gps/vel" to="$(var vel_topic)"/>
    <remap from="odom" to="$(var odom_topic)"/>
    <remap from="range" to="$(var range_topic)"/>
    <remap from="ranges" to="$(var ranges_topic)"/>
  </node>

  <include file="$(find-pkg-share plumbline)/launch/all.launch.xml" if="$(var estimators)"/>
</launch>
