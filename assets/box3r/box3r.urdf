<?xml version='1.0' encoding='utf-8'?>
<robot name="box3r">
  <link name="base" />
  <joint name="j1" type="revolute">
    <parent link="base" />
    <child link="link1" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-3.141592653589793" upper="3.141592653589793" effort="1000" velocity="12" />
    <dynamics damping="0.0" friction="0" />
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="0 0 0.25" rpy="0 0 0" />
      <mass value="50" />
      <inertia ixx="1.083333333333333" iyy="1.083333333333333" izz="0.08333333333333341" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0.25" rpy="0 0 0" />
      <geometry>
        <box size="0.1 0.1 0.5" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0.25" rpy="0 0 0" />
      <geometry>
        <box size="0.1 0.1 0.5" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
  </link>
  <joint name="j2" type="revolute">
    <parent link="link1" />
    <child link="link2" />
    <origin xyz="0 0 0.5" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-3.141592653589793" upper="3.141592653589793" effort="1000" velocity="12" />
    <dynamics damping="0.0" friction="0" />
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0.25 0 0" rpy="0 0 0" />
      <mass value="30" />
      <inertia ixx="0.05000000000000004" iyy="0.65" izz="0.65" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0.25 0 0" rpy="0 0 0" />
      <geometry>
        <box size="0.5 0.1 0.1" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 0 0" />
      <geometry>
        <box size="0.5 0.1 0.1" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
  </link>
  <joint name="j3" type="revolute">
    <parent link="link2" />
    <child link="link3" />
    <origin xyz="0.5 0 0" rpy="0 0 0" />
    <axis xyz="0 -1 0" />
    <limit lower="-3.141592653589793" upper="3.141592653589793" effort="200" velocity="12" />
    <dynamics damping="0.0" friction="0" />
  </joint>
  <link name="link3">
    <inertial>
      <origin xyz="0.25 0 0" rpy="0 0 0" />
      <mass value="20" />
      <inertia ixx="0.03333333333333336" iyy="0.4333333333333333" izz="0.4333333333333333" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0.25 0 0" rpy="0 0 0" />
      <geometry>
        <box size="0.5 0.1 0.1" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 0 0" />
      <geometry>
        <box size="0.5 0.1 0.1" />
      </geometry>
      <material name="0.13_0.5_0.55_1">
        <color rgba="0.13 0.5 0.55 1" />
      </material>
    </visual>
  </link>
  <joint name="tool_mount" type="fixed">
    <parent link="link3" />
    <child link="tool0" />
    <origin xyz="0.5 0 0" rpy="0 0 0" />
  </joint>
  <link name="tool0" />
</robot>
