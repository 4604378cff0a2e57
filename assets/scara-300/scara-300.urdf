<?xml version='1.0' encoding='utf-8'?>
<robot name="scara-300">
  <link name="base">
    <visual>
      <origin xyz="0 0 -0.17" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.07" length="0.26" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
    <visual>
      <origin xyz="0 0 -0.31" rpy="0 0 0" />
      <geometry>
        <box size="0.2 0.2 0.02" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
  </link>
  <joint name="j1" type="revolute">
    <parent link="base" />
    <child link="link1" />
    <origin xyz="0 0 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-3.141592653589793" upper="3.141592653589793" effort="25" velocity="2" />
    <dynamics damping="0.0" friction="0" />
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="0.15 0 0" rpy="0 0 0" />
      <mass value="6" />
      <inertia ixx="0.004" iyy="0.045" izz="0.045" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0.15 0 0" rpy="0 1.570796326794897 0" />
      <geometry>
        <cylinder radius="0.05" length="0.3" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0.15 0 0" rpy="0 1.570796326794897 0" />
      <geometry>
        <cylinder radius="0.05" length="0.3" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.05" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.05" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.3 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.05" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0.3 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.05" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
    <visual>
      <origin xyz="0 0 0.05" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.037500000000000006" length="0.1" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
  </link>
  <joint name="j2" type="revolute">
    <parent link="link1" />
    <child link="link2" />
    <origin xyz="0.3 0 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-3.141592653589793" upper="3.141592653589793" effort="10" velocity="2.5" />
    <dynamics damping="0.0" friction="0" />
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0.15 0 0" rpy="0 0 0" />
      <mass value="3" />
      <inertia ixx="0.002" iyy="0.0225" izz="0.0225" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0.15 0 0" rpy="0 1.570796326794897 0" />
      <geometry>
        <cylinder radius="0.04" length="0.3" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0.15 0 0" rpy="0 1.570796326794897 0" />
      <geometry>
        <cylinder radius="0.04" length="0.3" />
      </geometry>
      <material name="0.13_0.5_0.55_1">
        <color rgba="0.13 0.5 0.55 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.04" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.04" />
      </geometry>
      <material name="0.13_0.5_0.55_1">
        <color rgba="0.13 0.5 0.55 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0.3 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.04" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0.3 0 0" rpy="0 0 0" />
      <geometry>
        <sphere radius="0.04" />
      </geometry>
      <material name="0.13_0.5_0.55_1">
        <color rgba="0.13 0.5 0.55 1" />
      </material>
    </visual>
    <visual>
      <origin xyz="0 0 0.05" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.03" length="0.1" />
      </geometry>
      <material name="0.13_0.5_0.55_1">
        <color rgba="0.13 0.5 0.55 1" />
      </material>
    </visual>
  </link>
  <joint name="tool_mount" type="fixed">
    <parent link="link2" />
    <child link="tool0" />
    <origin xyz="0.3 0 0" rpy="0 0 0" />
  </joint>
  <link name="tool0">
    <visual>
      <origin xyz="0 0 -0.01" rpy="0 0 0" />
      <geometry>
        <cylinder radius="0.01" length="0.26" />
      </geometry>
      <material name="0.66_0.6899999999999999_0.72_1">
        <color rgba="0.66 0.6899999999999999 0.72 1" />
      </material>
    </visual>
  </link>
</robot>
