# Parameters for parking.launch.py. Copy this file, and pass it as params_file:=FILE.
# What is set here overrides the scenario's settings. docs/ros.md lists every parameter.
/**:
  ros__parameters:
    frame: map
    rear_axle_offset: 0.0  # how far the rear axle is ahead of the odometry's base frame

    # Set the vehicle once, here, so that every node has the same one.
    # vehicle:
    #   model: car  # or differential, with radius, max_yaw_rate and max_yaw_acceleration
    #   wheelbase: 2.7
    #   front_overhang: 1.0
    #   rear_overhang: 1.0
    #   width: 2.0
    #   max_speed: 2.0
    #   max_reverse_speed: 1.0
    #   max_acceleration: 1.0
    #   max_steering_angle: 0.6
    #   max_steering_rate: 0.6
    # margin: 0.05
    # controller:
    #   method: lqr  # or mpc or ciao, which also avoid obstacles
    # follower:
    #   delay: 0.1
