<?xml version='1.0' encoding='utf-8'?>
<robot name="puma560">
  <link name="base">
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/foot.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/foot.stl" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/pedestal.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/pedestal.stl" />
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
    <limit lower="-2.792526803190927" upper="2.792526803190927" effort="97.6" velocity="1.92" />
    <dynamics damping="5.802" friction="0" />
  </joint>
  <link name="link1">
    <inertial>
      <origin xyz="0 0 0.672" rpy="1.570796326794897 0 0" />
      <mass value="10.0" />
      <inertia ixx="0.35" iyy="0.35" izz="0.35" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/turret.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/turret.stl" />
      </geometry>
      <material name="0.66_0.6899999999999999_0.72_1">
        <color rgba="0.66 0.6899999999999999 0.72 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/shoulder.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/shoulder.stl" />
      </geometry>
      <material name="0.66_0.6899999999999999_0.72_1">
        <color rgba="0.66 0.6899999999999999 0.72 1" />
      </material>
    </visual>
  </link>
  <joint name="j2" type="revolute">
    <parent link="link1" />
    <child link="link2" />
    <origin xyz="0 0 0.672" rpy="1.570796326794897 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-0.7853981633974483" upper="3.926990816987241" effort="186.4" velocity="1.51" />
    <dynamics damping="9.497" friction="0" />
  </joint>
  <link name="link2">
    <inertial>
      <origin xyz="0.068 0.006 0.2275" rpy="0 0 0" />
      <mass value="17.4" />
      <inertia ixx="0.13" iyy="0.524" izz="0.539" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/upper_arm.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/upper_arm.stl" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
  </link>
  <joint name="j3" type="revolute">
    <parent link="link2" />
    <child link="link3" />
    <origin xyz="0.4318 0 0" rpy="0 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-3.926990816987241" upper="0.7853981633974483" effort="89.4" velocity="2.4" />
    <dynamics damping="3.98" friction="0" />
  </joint>
  <link name="link3">
    <inertial>
      <origin xyz="0 0.07000000000000001 0.16415" rpy="-1.570796326794897 0 0" />
      <mass value="4.8" />
      <inertia ixx="0.066" iyy="0.08599999999999999" izz="0.0201" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/forearm.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/forearm.stl" />
      </geometry>
      <material name="0.9_0.87_0.78_1">
        <color rgba="0.9 0.87 0.78 1" />
      </material>
    </visual>
  </link>
  <joint name="j4" type="revolute">
    <parent link="link3" />
    <child link="link4" />
    <origin xyz="0.0203 0 0.15005" rpy="-1.570796326794897 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-1.919862177193763" upper="2.96705972839036" effort="24.2" velocity="5.34" />
    <dynamics damping="0.412" friction="0" />
  </joint>
  <link name="link4">
    <inertial>
      <origin xyz="0 0 0.4508" rpy="1.570796326794897 0 0" />
      <mass value="0.82" />
      <inertia ixx="0.0018" iyy="0.0013" izz="0.0018" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/wrist.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/wrist.stl" />
      </geometry>
      <material name="0.66_0.6899999999999999_0.72_1">
        <color rgba="0.66 0.6899999999999999 0.72 1" />
      </material>
    </visual>
  </link>
  <joint name="j5" type="revolute">
    <parent link="link4" />
    <child link="link5" />
    <origin xyz="0 0 0.4318" rpy="1.570796326794897 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-1.74532925199433" upper="1.74532925199433" effort="20.1" velocity="5.09" />
    <dynamics damping="0.427" friction="0" />
  </joint>
  <link name="link5">
    <inertial>
      <origin xyz="0 0 0" rpy="-1.570796326794897 0 0" />
      <mass value="0.34" />
      <inertia ixx="0.0003" iyy="0.0004" izz="0.0003" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/knuckle.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/knuckle.stl" />
      </geometry>
      <material name="0.66_0.6899999999999999_0.72_1">
        <color rgba="0.66 0.6899999999999999 0.72 1" />
      </material>
    </visual>
  </link>
  <joint name="j6" type="revolute">
    <parent link="link5" />
    <child link="link6" />
    <origin xyz="0 0 0" rpy="-1.570796326794897 0 0" />
    <axis xyz="0 0 1" />
    <limit lower="-4.642575810304916" upper="4.642575810304916" effort="21.3" velocity="5.74" />
    <dynamics damping="0.216" friction="0" />
  </joint>
  <link name="link6">
    <inertial>
      <origin xyz="0 0 0.032" rpy="0 0 0" />
      <mass value="0.09" />
      <inertia ixx="0.00015" iyy="0.00015" izz="4e-05" ixy="0" ixz="0" iyz="0" />
    </inertial>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/palm.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/palm.stl" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/finger_left.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/finger_left.stl" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
    <collision>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/finger_right.stl" />
      </geometry>
    </collision>
    <visual>
      <origin xyz="0 0 0" rpy="0 0 0" />
      <geometry>
        <mesh filename="meshes/finger_right.stl" />
      </geometry>
      <material name="0.25_0.28_0.33_1">
        <color rgba="0.25 0.28 0.33 1" />
      </material>
    </visual>
  </link>
  <joint name="tool_mount" type="fixed">
    <parent link="link6" />
    <child link="tool0" />
    <origin xyz="0 0 0.14" rpy="0 0 0" />
  </joint>
  <link name="tool0" />
</robot>
