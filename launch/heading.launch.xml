<?xml version="1.0"?>
<!-- Finds north, and calibrates the magnetometer in motion. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/plumbline.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in 'imu=/accel imu=/gyro'"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="mag_topic" default="imu/mag" description="sensor_msgs/MagneticField"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="orientation_topic" default="imu/data" description="Output: sensor_msgs/Imu with orientation"/>
  <arg name="heading_topic" default="heading" description="Output: plumbline/Heading"/>

  <node pkg="plumbline" exec="heading_node" name="heading" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="imu/mag" to="$(var mag_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="imu/data" to="$(var orientation_topic)"/>
    <remap from="heading" to="$(var heading_topic)"/>
  </node>
</launch>
