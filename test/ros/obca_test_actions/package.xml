<?xml version="1.0"?>
<package format="3">
  <name>obca_test_actions</name>
  <version>0.1.0</version>
  <description>Small actions with which the tests call the action servers where Nav2 is not installed</description>
  <maintainer email="maintainers@users.noreply.obcaplanner.example">Obcaplanner maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>action_msgs</depend>
  <depend>nav_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
