<?xml version="1.0"?>
<!-- Nav2 with range_slam as the source of map -> odom, in place of AMCL. -->
<launch>
  <arg name="namespace" default="" description="Namespace of the nodes and their topics"/>
  <arg name="params_file" default="$(find-pkg-share plumbline)/config/nav2.yaml" description="ROS parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="frame_prefix" default="" description="Put before the frames that the nodes name, as in robot1/"/>
  <arg name="base_frame" default="base_link" description="With frame_prefix: the robot's frame, less the prefix"/>
  <arg name="sources" default="" description="Topics of any type in place of the usual ones, as in range=/uwb/*"/>
  <arg name="fields" default="" description="Which field of those holds what, where the guess is wrong"/>
  <arg name="map" default="" description="The YAML file of an occupancy map in the beacons' frame. Empty for none"/>
  <arg name="anchors_file" default="" description="A CSV file of surveyed beacons: beacon,x,y,z"/>
  <arg name="range_topic" default="range" description="sensor_msgs/Range; frame_id names the beacon"/>
  <arg name="ranges_topic" default="ranges" description="plumbline/Ranges"/>
  <arg name="imu_topic" default="imu/data_raw" description="sensor_msgs/Imu, with gravity left in"/>
  <arg name="fix_topic" default="gps/fix" description="sensor_msgs/NavSatFix"/>
  <arg name="odom_topic" default="odom" description="nav_msgs/Odometry"/>

  <!-- Other packages' nodes take no prefix, so with one a second file renames their frames. -->
  <let name="frames_file" value="/dev/null"/>
  <let name="frames_file" value="$(find-pkg-share plumbline)/config/frame_prefix.yaml"
       if="$(eval 'bool(&quot;$(var frame_prefix)&quot;)')"/>

  <let name="has_map" value="$(eval 'bool(&quot;$(var map)&quot;)')"/>
  <let name="map_file" value="/dev/null"/>
  <let name="map_file" value="$(find-pkg-share plumbline)/config/nav2_map.yaml" if="$(var has_map)"/>

  <node pkg="nav2_map_server" exec="map_server" name="map_server" namespace="$(var namespace)" output="screen"
        if="$(var has_map)">
    <param name="frame_id" value="$(var frame_prefix)map" type="str"/>
    <param from="$(var params_file)"/>
    <param name="yaml_filename" value="$(var map)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="plumbline" exec="range_slam_node" name="range_slam" namespace="$(var namespace)" output="screen">
    <param name="frame_prefix" value="$(var frame_prefix)" type="str"/>
    <param name="sources" value="$(var sources)" type="str"/>
    <param name="fields" value="$(var fields)" type="str"/>
    <param name="anchors_file" value="$(var anchors_file)" type="str"/>
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="range" to="$(var range_topic)"/>
    <remap from="ranges" to="$(var ranges_topic)"/>
    <remap from="imu/data_raw" to="$(var imu_topic)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="odom" to="$(var odom_topic)"/>
  </node>

  <node pkg="nav2_controller" exec="controller_server" name="controller_server"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var frames_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="odom" to="$(var odom_topic)"/>
  </node>

  <node pkg="nav2_planner" exec="planner_server" name="planner_server"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var map_file)" allow_substs="true"/>
    <param from="$(var frames_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="nav2_behaviors" exec="behavior_server" name="behavior_server"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var frames_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="nav2_bt_navigator" exec="bt_navigator" name="bt_navigator"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var frames_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="odom" to="$(var odom_topic)"/>
  </node>

  <node pkg="nav2_lifecycle_manager" exec="lifecycle_manager" name="lifecycle_manager"
        namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param from="$(var map_file)" allow_substs="true"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
