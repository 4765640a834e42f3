<?xml version="1.0"?>
<!-- Starts all five estimators. The included files read these arguments, and add those for their outputs. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/plumbline.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in range=/uwb/*"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="mag_topic" default="imu/mag" description="sensor_msgs/MagneticField"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="vel_topic" default="gps/vel" description="geometry_msgs/TwistStamped, east-north-up"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>
  <arg name="range_topic" default="range" description="sensor_msgs/Range; frame_id names the beacon"/>
  <arg name="ranges_topic" default="ranges" description="plumbline/Ranges"/>
  <arg name="heading_topic" default="heading" description="Output: plumbline/Heading"/>
  <arg name="gravity" default="true" description="Start gravity"/>
  <arg name="heading" default="true" description="Start heading"/>
  <arg name="vehicle_frame" default="true" description="Start vehicle_frame"/>
  <arg name="gait_frame" default="true" description="Start gait_frame"/>
  <arg name="range_slam" default="true" description="Start range_slam"/>

  <include file="$(find-pkg-share plumbline)/launch/gravity.launch.xml" if="$(var gravity)"/>
  <include file="$(find-pkg-share plumbline)/launch/heading.launch.xml" if="$(var heading)"/>
  <include file="$(find-pkg-share plumbline)/launch/vehicle_frame.launch.xml" if="$(var vehicle_frame)"/>
  <include file="$(find-pkg-share plumbline)/launch/gait_frame.launch.xml" if="$(var gait_frame)"/>
  <include file="$(find-pkg-share plumbline)/launch/range_slam.launch.xml" if="$(var range_slam)"/>
</launch>
